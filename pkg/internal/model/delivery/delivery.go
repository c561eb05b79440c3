// Package delivery has the plain types that are stored or that cross roles: a delivery, its pointer and watermark,
// its result, and an endpoint's settings and health. It is a leaf, so that storage need not import the sender.
//
// Each type says how it is stored. Times that are integers are Unix milliseconds, and 0 where there is none.
package delivery

import (
	"encoding/binary"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/waybill-hq/waybill/pkg/event"
	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
)

// Delivery is one event for one endpoint. It is stored in Kafka, by schemas/delivery.avsc.
type Delivery struct {
	ID       ids.Delivery
	Endpoint ids.Endpoint
	// Event has its defaults filled in.
	Event event.Event
	// CreatedAt is the time of fan-out, in a resend too.
	CreatedAt       time.Time
	Traceparent     string
	Origin          Origin
	RegistryVersion int64
	PriorAttempts   int32
	// Polled means that the partner reads it from the feed, so the sender passes over it.
	Polled bool
}

// Origin is the position of an event's record. The topic's id and the leader
// epoch tell it from a record at the same offset after a recreation or truncation.
type Origin struct {
	ID        [16]byte
	Partition int32
	Epoch     int32
	Offset    int64
}

// Watermark places the delivery among those of its source, so that a repeat can be told.
func (d *Delivery) Watermark() (Source, Watermark) {
	fingerprint := binary.BigEndian.Uint32(d.ID[:])
	return Source{ID: d.Origin.ID, Partition: d.Origin.Partition}, Watermark{Epoch: d.Origin.Epoch, Offset: d.Origin.Offset, Endpoint: d.Endpoint, Fingerprint: fingerprint}
}

// Pointer stands for the delivery in a ledger. Hold and retention run from the writing of its record, which for a resend is long after fan-out.
func (d *Delivery) Pointer(offset int64, written time.Time) Pointer {
	pointer := Pointer{Offset: offset, Endpoint: d.Endpoint, Created: written.UnixMilli()}
	pointer.Attempts = d.PriorAttempts
	if d.Event.DocumentID != "" {
		pointer.Document = max(xxhash.Sum64String(d.Event.DocumentID), 1)
	}
	return pointer
}
