package intake

import (
	"bytes"
	"errors"
	"regexp"

	"github.com/go-json-experiment/json/jsontext"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/waybill-hq/waybill/pkg/event"
	"github.com/waybill-hq/waybill/pkg/internal/base/decode"
	"github.com/waybill-hq/waybill/pkg/internal/store/record"
)

// springTypes is a header with a JSON object, whose members name the headers that Spring for Apache Kafka has mapped.
const springTypes = "spring_json_header_types"

// headerValue returns a header's content as JSON, by asText unless it is JSON already.
func (d *Decoder) headerValue(source *kgo.Record, name string, raw []byte, asText func([]byte) (jsontext.Value, error)) (jsontext.Value, error) {
	switch connect := d.Inputs[source.Topic].isConnect(); {
	case len(raw) > maxTextBytes:
	case connect && isWrapped(raw):
		return d.unwrap(raw)
	case isQuoted(raw) && (connect || listedBySpring(source, name)):
		return raw, nil
	}
	return asText(raw)
}

// listedBySpring does not alone mean that a header is JSON. Spring also lists the strings that it writes as they are.
func listedBySpring(source *kgo.Record, name string) bool {
	listed := record.Header(source, springTypes)
	return listed != nil && decode.Find(listed, jsontext.Pointer("").AppendToken(name)).Kind() == '"'
}

func quoteText(raw []byte) (jsontext.Value, error) {
	// A serialized number or a framed key can pass for UTF-8, and has such bytes.
	if bytes.ContainsFunc(raw, func(letter rune) bool { return letter < '\t' }) {
		return nil, errors.New("is binary, and must be text")
	}
	return quote(raw)
}

// TraceparentOf returns a record's traceparent, which a CloudEvent may have as an extension.
func TraceparentOf(source *kgo.Record, decoded *event.Event) string {
	if header := record.Header(source, "traceparent"); header != nil {
		// Spring and Kafka Connect may have put it in quotes.
		return Traceparent(bytes.Trim(header, `"`))
	}
	return Traceparent([]byte(decoded.Attributes["traceparent"]))
}

var validTraceparent = regexp.MustCompile(`^[0-9a-f]{2}-[0-9a-f]{32}-[0-9a-f]{16}-[0-9a-f]{2}$`)

// Traceparent returns a W3C traceparent header, or "" for one that is malformed and so must not be passed on.
func Traceparent(header []byte) string {
	if len(header) == 0 || !validTraceparent.Match(header) {
		return ""
	}
	return string(header)
}
