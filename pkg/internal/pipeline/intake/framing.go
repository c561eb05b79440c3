package intake

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"strings"

	"github.com/linkedin/goavro/v2"

	"github.com/waybill-hq/waybill/pkg/internal/base/text"
	"github.com/waybill-hq/waybill/pkg/internal/model/avro"
	"github.com/waybill-hq/waybill/pkg/internal/model/catalog"
)

const (
	confluentHeaderBytes = 5
	// maxValueBytes has room for the largest data in UTF-32 or pretty-printed. Compression lets a record be far larger.
	maxValueBytes = 16 << 20
)

var (
	singleObjectMark  = []byte{0xC3, 0x01}
	containerFileMark = []byte("Obj\x01")
	utf32Mark         = []byte{0, 0, 0xFE, 0xFF}
)

// payload is a record's value without its framing.
type payload struct {
	content []byte
	// schema is nil for JSON.
	schema *avro.Schema
}

// data returns the whole payload as JSON that has yet to be checked.
func (p payload) data() (data []byte, err error) {
	if p.schema != nil {
		data, err = p.schema.JSON(p.content)
	} else {
		data, err = text.Decode(p.content)
	}
	if err != nil {
		return nil, fmt.Errorf("data: %w", err)
	}
	return data, nil
}

// schemaID reads Confluent framing, which is a zero byte and the id. JSON in big-endian
// UTF-16 or UTF-32 starts with a zero too, but would read as an id in the millions.
func schemaID(value []byte) (id uint32, framed bool) {
	if len(value) < confluentHeaderBytes || value[0] != 0 {
		return 0, false
	}
	isText := value[2] == 0 && strings.IndexByte("{ \t\r\n", value[1]) >= 0 || bytes.HasPrefix(value, utf32Mark)
	return binary.BigEndian.Uint32(value[1:]), !isText
}

func (d *Decoder) unframe(value []byte) (payload, error) {
	switch id, framed := schemaID(value); {
	case len(value) == 0:
		return payload{}, errors.New("the record has no value")
	case len(value) > maxValueBytes:
		return payload{}, fmt.Errorf("the record's value has %d bytes, more than the limit of %d", len(value), maxValueBytes)
	case framed:
		writer, resolved := d.byID[id]
		if !resolved {
			return payload{}, fmt.Errorf("the record is in Confluent framing, with schema id %d, but WAYBILL_SCHEMA_REGISTRY_URL is not set", id)
		}
		return payload{value[confluentHeaderBytes:], writer.Avro}, writer.Refusal
	case bytes.HasPrefix(value, singleObjectMark):
		return d.unframeSingleObject(value)
	case bytes.HasPrefix(value, containerFileMark):
		return payload{}, errors.New("the record is an Avro container file; use single-object encoding or Confluent framing")
	}
	return payload{content: value}, nil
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
	return payload{content, schema}, nil
}
