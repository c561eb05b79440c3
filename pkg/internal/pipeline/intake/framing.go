package intake

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/go-json-experiment/json/jsontext"
	"github.com/linkedin/goavro/v2"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/waybill-hq/waybill/pkg/internal/base/decode"
	"github.com/waybill-hq/waybill/pkg/internal/model/avro"
	"github.com/waybill-hq/waybill/pkg/internal/model/catalog"
	"github.com/waybill-hq/waybill/pkg/internal/store/confluent"
)

const (
	// Confluent framing starts with a 0 and a number, or with a 1 and a GUID.
	numberBytes, guidBytes = 5, 17
	// maxValueBytes has room for the largest data in UTF-32 or pretty-printed. Compression lets a record be far larger.
	maxValueBytes = 16 << 20
)

var (
	singleObjectMark  = []byte{0xC3, 0x01}
	containerFileMark = []byte("Obj\x01")
	utf32Mark         = []byte{0, 0, 0xFE, 0xFF}
)

// part is the key or the value of a record. Each has a schema of its own.
type part struct {
	name, idHeader string
}

var keyPart, valuePart = part{"key", "__key_schema_id"}, part{"value", "__value_schema_id"}

func (p part) of(source *kgo.Record) []byte {
	if p == keyPart {
		return source.Key
	}
	return source.Value
}

// frame is a part in Confluent framing.
type frame struct {
	id confluent.ID
	// afterID starts with the indexes of a Protobuf message. Unless the id is in a header, the content follows those.
	afterID  []byte
	inHeader bool
}

// frameOf lets a header's id come before one in the part itself, as Confluent's clients do.
func frameOf(source *kgo.Record, input *Input, which part) (found frame, framed bool, _ error) {
	content := which.of(source)
	if len(content) == 0 {
		return found, false, nil
	}
	header := lastHeader(source, which.idHeader)
	switch {
	// JSON needs no schema, unless Connect's types are to be found in it.
	case header != nil && !input.isConnect() && isJSONObject(content):
		return found, false, nil
	case header != nil:
		if found, framed = readID(header); !framed {
			return found, false, fmt.Errorf("the header %s is not a schema's id", which.idHeader)
		}
		found.inHeader = true
	case hasApicurioID(source, which) && !isJSONObject(content):
		return found, false, foreignFraming("Apicurio Registry's framing, with the id in a header", apicurioRemedy)
	case looksLikeText(content):
		return found, false, nil
	default:
		found, framed = readID(content)
	}
	switch {
	case !framed:
		return found, false, checkForGlue(content)
	case found.id == confluent.ID{}:
		// Confluent counts from 1. These zeros are the high half of a longer id.
		return found, false, foreignFraming("Apicurio Registry's framing, with an id of 8 bytes", apicurioRemedy)
	case found.id.Number != 0:
		found.id.Subject = confluent.SubjectOf(input.context(), source.Topic, which.name)
	}
	return found, true, nil
}

func readID(framed []byte) (found frame, _ bool) {
	switch {
	case len(framed) >= numberBytes && framed[0] == 0:
		found.id.Number, found.afterID = binary.BigEndian.Uint32(framed[1:]), framed[numberBytes:]
	case len(framed) >= guidBytes && framed[0] == 1:
		found.id.GUID, found.afterID = [16]byte(framed[1:guidBytes]), framed[guidBytes:]
	default:
		return found, false
	}
	return found, true
}

// looksLikeText finds JSON in big-endian UTF-16 or UTF-32. That starts with a zero too, but would read as an id in the millions.
func looksLikeText(content []byte) bool {
	const start = "{ \t\r\n"
	return len(content) >= numberBytes && content[0] == 0 &&
		(content[2] == 0 && strings.IndexByte(start, content[1]) >= 0 || bytes.HasPrefix(content, utf32Mark))
}

// isJSONObject allows no space before it, since a line break is also how a Protobuf message starts.
func isJSONObject(content []byte) bool {
	return content[0] == '{' && jsontext.Value(content).IsValid(decode.Verbatim)
}

func lastHeader(source *kgo.Record, name string) []byte {
	for _, header := range slices.Backward(source.Headers) {
		if header.Key == name {
			return header.Value
		}
	}
	return nil
}

func (d *Decoder) unframe(source *kgo.Record, which part) (payload, error) {
	content := which.of(source)
	if len(content) > maxValueBytes {
		return payload{}, fmt.Errorf("the record's %s has %d bytes, more than the limit of %d", which.name, len(content), maxValueBytes)
	}
	switch found, framed, err := frameOf(source, d.Inputs[source.Topic], which); {
	case err != nil:
		return payload{}, err
	case framed:
		return d.unframeConfluent(found, content)
	case bytes.HasPrefix(content, singleObjectMark):
		return d.unframeSingleObject(content)
	case bytes.HasPrefix(content, containerFileMark):
		return payload{}, errors.New("the record is an Avro container file; use single-object encoding or Confluent framing")
	}
	return payload{content: content}, nil
}

func (d *Decoder) unframeConfluent(found frame, whole []byte) (result payload, err error) {
	writer, resolved := d.writers[found.id]
	switch {
	case !resolved:
		return result, fmt.Errorf("the record is in Confluent framing, with schema id %s, but WAYBILL_SCHEMA_REGISTRY_URL is not set", found.id)
	case writer.Refusal != nil:
		return result, writer.Refusal
	case writer.Avro != nil:
		result = avroPayload(writer.Avro, found.afterID)
	case writer.Protobuf != nil:
		result.schema, result.content, err = writer.Protobuf.Choose(found.afterID)
	default:
		result = jsonPayload(writer.Connect, found.afterID)
	}
	if found.inHeader {
		result.content = whole
	}
	return result, err
}

func (d *Decoder) unframeSingleObject(value []byte) (payload, error) {
	sum, content, err := goavro.FingerprintFromSOE(value)
	if err != nil {
		return payload{}, fmt.Errorf("not valid Avro: %w", err)
	}
	if d.byFingerprint == nil {
		d.byFingerprint = catalog.WritersOf(d.EventTypes())
	}
	fingerprint := avro.Fingerprint(sum)
	schema := d.byFingerprint[fingerprint]
	if schema == nil {
		return payload{}, fmt.Errorf("the Avro schema with the fingerprint %s is not known; add it to its event type's avro_schemas", fingerprint)
	}
	return avroPayload(schema, content), nil
}
