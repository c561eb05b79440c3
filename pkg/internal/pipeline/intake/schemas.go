package intake

import (
	"context"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/waybill-hq/waybill/pkg/internal/store/confluent"
)

// Writers has a Schema Registry's verdicts. One that an id is unknown holds only for records that were fetched before it,
// since a later record may come after the schema's registration.
type Writers map[confluent.ID]confluent.Writer

// Ready says whether Decode has the schemas that a record names, from earlier or from the cache. It makes no request.
// known may have further verdicts that hold for the record.
func (d *Decoder) Ready(source *kgo.Record, known Writers) bool {
	return d.gather(source, func(id confluent.ID) (confluent.Writer, bool) {
		if writer, found := d.SchemaRegistry.Cached(id); found {
			return writer, true
		}
		writer, found := known[id]
		return writer, found
	})
}

// Resolve looks up the schemas that a record names, so that Decode does no I/O. An error is no fault of the record, which must wait.
func (d *Decoder) Resolve(ctx context.Context, source *kgo.Record) (err error) {
	d.gather(source, func(id confluent.ID) (writer confluent.Writer, found bool) {
		writer, err = d.SchemaRegistry.Writer(ctx, id)
		return writer, err == nil
	})
	return err
}

// Writers returns all that the decoder has gathered.
func (d *Decoder) Writers() Writers { return d.writers }

// gather keeps the verdicts for one record. It returns false if find lacks one.
func (d *Decoder) gather(source *kgo.Record, find func(confluent.ID) (confluent.Writer, bool)) bool {
	if d.SchemaRegistry == nil || source.Attrs.IsControl() || d.Ignores(source) {
		return true
	}
	input := d.Inputs[source.Topic]
	for _, which := range [...]part{valuePart, keyPart} {
		if which == keyPart && !input.decodesKey() {
			break
		}
		found, framed, _ := frameOf(source, input, which) // Decode reports what is wrong.
		// An earlier refusal is not relied on, since it may have been for a record of another partition and age.
		if writer, have := d.writers[found.id]; !framed || have && writer.Refusal == nil {
			continue
		}
		writer, known := find(found.id)
		if !known {
			return false
		}
		if d.writers == nil {
			d.writers = Writers{}
		}
		d.writers[found.id] = writer
	}
	return true
}
