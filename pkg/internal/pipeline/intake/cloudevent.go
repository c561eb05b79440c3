package intake

import (
	"bytes"
	"fmt"
	"strings"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/waybill-hq/waybill/pkg/event"
	"github.com/waybill-hq/waybill/pkg/internal/store/record"
)

const cloudEventPrefix = "ce_"

// isBinaryCloudEvent lets the content type decide first, as the Kafka binding of CloudEvents says.
func isBinaryCloudEvent(source *kgo.Record) bool {
	return record.Header(source, cloudEventPrefix+"specversion") != nil &&
		!bytes.HasPrefix(bytes.ToLower(record.Header(source, "content-type")), []byte("application/cloudevents"))
}

func readBinaryCloudEvent(source *kgo.Record, value payload, decoded *event.Event) (err error) {
	var attributes object
	for _, header := range source.Headers {
		if name, ours := strings.CutPrefix(header.Key, cloudEventPrefix); ours {
			quoted, err := quote(header.Value)
			if err != nil {
				return fmt.Errorf("the header %.40q %w", header.Key, err)
			}
			attributes.add(name, quoted)
		}
	}
	if decoded.Data, err = value.data(); err == nil {
		err = decoded.ParseJSON(attributes.json())
	}
	if contentType := record.Header(source, "content-type"); err != nil && value.schema == nil && contentType != nil && !bytes.Contains(contentType, []byte("json")) {
		return fmt.Errorf("%w (the content type is %.80q, and Waybill reads JSON and Avro)", err, contentType)
	}
	return err
}

// TraceparentOf returns a record's traceparent, which a CloudEvent may have as an extension.
func TraceparentOf(source *kgo.Record, decoded *event.Event) string {
	if header := record.Header(source, "traceparent"); header != nil {
		return Traceparent(header)
	}
	return Traceparent([]byte(decoded.Attributes["traceparent"]))
}
