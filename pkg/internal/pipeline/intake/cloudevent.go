package intake

import (
	"bytes"
	"fmt"
	"strings"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/waybill-hq/waybill/pkg/event"
	"github.com/waybill-hq/waybill/pkg/internal/model/connect"
	"github.com/waybill-hq/waybill/pkg/internal/store/record"
)

const cloudEventPrefix = "ce_"

// isBinaryCloudEvent lets the content type decide first, as the Kafka binding of CloudEvents says.
func isBinaryCloudEvent(source *kgo.Record) bool {
	return record.Header(source, cloudEventPrefix+"specversion") != nil &&
		!bytes.HasPrefix(bytes.ToLower(record.Header(source, "content-type")), []byte("application/cloudevents"))
}

func (d *Decoder) readBinaryCloudEvent(source *kgo.Record, value payload, decoded *event.Event) (err error) {
	var attributes object
	for _, header := range source.Headers {
		if name, ours := strings.CutPrefix(header.Key, cloudEventPrefix); ours {
			quoted, err := d.headerValue(source, header.Key, header.Value, quote)
			if err != nil {
				return fmt.Errorf("the header %.40q %w", header.Key, err)
			}
			attributes.add(name, quoted)
		}
	}
	input := d.Inputs[source.Topic]
	decoded.Data, err = d.asJSON(input, value)
	if input.isConnect() {
		decoded.Data = connect.Held(decoded.Data)
	}
	if err == nil {
		err = decoded.ParseJSON(attributes.json())
	} else {
		err = fmt.Errorf("data: %w", err)
	}
	if contentType := record.Header(source, "content-type"); err != nil && value.schema == nil && contentType != nil && !bytes.Contains(contentType, []byte("json")) {
		return fmt.Errorf("%w (the content type is %.80q, and Waybill reads JSON, Avro and Protobuf)", err, contentType)
	}
	return err
}
