package intake

import (
	"bytes"
	"errors"
	"fmt"
	"unicode/utf8"

	"github.com/go-json-experiment/json/jsontext"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/waybill-hq/waybill/pkg/event"
	"github.com/waybill-hq/waybill/pkg/internal/base/decode"
	"github.com/waybill-hq/waybill/pkg/internal/model/connect"
	"github.com/waybill-hq/waybill/pkg/internal/store/record"
)

// ErrUnmapped is wrapped by the error for a record with a value that its field's map lacks. It is passed over, and gets no dead letter.
var ErrUnmapped = errors.New("which its map lacks")

// mapping makes an event of one record whose value has no envelope.
type mapping struct {
	*Decoder
	input  *Input
	source *kgo.Record
	// value is the whole of it as valid JSON. It is nil until a pointer or the data needs it.
	value   jsontext.Value
	payload payload
}

func (m *mapping) read(decoded *event.Event) error {
	// A record that is passed over need not have the other fields, or be an object at all.
	for _, each := range m.input.mapped {
		if each.source.Map == nil {
			continue
		}
		if _, err := m.find(each.source); errors.Is(err, ErrUnmapped) {
			return fmt.Errorf("%s: %s %w", each.name, each.source, err)
		}
	}
	if _, err := m.whole(); err != nil {
		return err
	}
	envelope, err := m.input.envelope(m.find)
	if err != nil {
		return err
	}
	if decoded.Data, err = m.data(); err != nil {
		return err
	}
	if m.input.ID == nil {
		// The timestamp tells the record from one at the same offset of a recreated topic.
		decoded.ID = fmt.Sprintf("%s-%d-%d-%d", m.source.Topic, m.source.Partition, m.source.Offset, m.source.Timestamp.UnixMilli())
	}
	return decoded.ParseJSON(envelope)
}

// whole checks the value before any pointer is followed, so that broken JSON is not reported as a missing member.
func (m *mapping) whole() (jsontext.Value, error) {
	if m.value != nil {
		return m.value, nil
	}
	value, err := m.asJSON(m.input, m.payload)
	if err != nil {
		return nil, fmt.Errorf("data: %w", err)
	}
	if m.input.isConnect() {
		value = connect.Held(value)
	}
	// The limits are those of data only where all of it is the data. checkData also says best what is wrong with other JSON.
	if m.input.Data == nil || !utf8.Valid(value) || !value.IsValid(decode.Verbatim) {
		value, err = checkData(value)
	}
	if err == nil {
		m.value = value
	}
	return value, err
}

func (m *mapping) data() (jsontext.Value, error) {
	value, err := m.whole()
	if err != nil || m.input.Data == nil {
		return value, err
	}
	found := m.input.Data.follow(value)
	if m.input.isConnect() {
		found = connect.Held(found)
	}
	if found.Kind() != '{' {
		return nil, fmt.Errorf("data: %s is missing, or is not a JSON object", m.input.Data)
	}
	// The event must not keep all of a larger value in memory.
	return bytes.Clone(found), nil
}

func checkData(data []byte) ([]byte, error) {
	checked := event.Event{ID: "id", Type: "type", PartnerID: "partner", Data: data}
	err := checked.Normalize()
	return checked.Data, err
}

// find returns a field's value as JSON, after its map.
func (m *mapping) find(from *Source) (found jsontext.Value, err error) {
	switch {
	case from.Pointer != "":
		if found, err = m.whole(); err == nil {
			found = from.follow(found)
		}
	case from.Key.Used:
		found, err = m.key(from.Key.Pointer)
	case from.Header != "":
		found, err = m.headerValue(m.source, from.Header, record.Header(m.source, from.Header), quoteText)
	default:
		found, err = quoteText([]byte(from.Constant))
	}
	switch absent := found.Kind() == 'n' || string(found) == `""`; {
	case err != nil:
		return nil, err
	case absent && (from == m.input.ID || from == m.input.Type || from == m.input.PartnerID):
		return nil, errors.New("is missing or empty")
	case absent || from.Map == nil:
		return found, nil
	}
	var written decode.Scalar
	if err := written.UnmarshalJSON(found); err != nil {
		return nil, err
	}
	translated, listed := from.Map[string(written)]
	if !listed {
		return nil, fmt.Errorf("is %.40q, %w", written, ErrUnmapped)
	}
	return quote([]byte(translated))
}

// key returns what a pointer finds in the key, or all of it for none. A whole key with several parts is the text of its JSON.
func (m *mapping) key(pointer jsontext.Pointer) (jsontext.Value, error) {
	if len(m.source.Key) == 0 || pointer == "" && !m.input.isConnect() {
		return quoteText(m.source.Key)
	}
	if len(m.source.Key) > maxKeyBytes {
		return nil, fmt.Errorf("cannot be read: the key is longer than %d bytes", maxKeyBytes)
	}
	unframed, err := m.unframe(m.source, keyPart)
	if err != nil {
		return nil, fmt.Errorf("cannot be read: %w", err)
	}
	isText := unframed.schema == nil && unframed.types == nil
	// The string converter's key is text, even where it looks like a number.
	if isText && pointer == "" && !isQuoted(unframed.content) && !isWrapped(unframed.content) {
		return quoteText(unframed.content)
	}
	key, err := m.asJSON(m.input, unframed)
	switch {
	case err != nil:
		return nil, fmt.Errorf("cannot be read: %w", err)
	case !key.IsValid(decode.Verbatim):
		return nil, errors.New("cannot be read: the key is not JSON, Avro or Protobuf")
	case pointer != "":
		return decode.Find(connect.Held(key), pointer), nil
	case key.Kind() == '"' || key.Kind() == 'n':
		return key, nil
	}
	return quote(key)
}

// maxKeyBytes has room for a wrapper around the longest id.
const maxKeyBytes = 64 << 10
