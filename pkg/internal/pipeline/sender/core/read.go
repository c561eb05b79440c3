package core

import (
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
)

const (
	// MaxReads is how many records the caller should pass in before it next calls Jobs.
	MaxReads = 250
	// soonPending is how many of an endpoint's deliveries are taken to be sent soon.
	soonPending = 1024
)

// Arrival is a delivery as it was read from the deliveries topic.
type Arrival struct {
	Partition int32
	Pointer   delivery.Pointer
	// Size is that of the record's value.
	Size      int
	Source    delivery.Source
	Watermark delivery.Watermark
}

// Prospect says when a delivery that has been read will need its payload.
type Prospect uint8

const (
	// Soon means that few others wait at its endpoint.
	Soon Prospect = iota
	// Later means that it is behind a backlog that is moving.
	Later
	// Unforeseeable means that its endpoint takes no requests, or that the record is not this process's to read.
	Unforeseeable
	// Repeat means never: fan-out had written it before, and it is dropped.
	Repeat
)

// advanceTo returns nil for a record that was read before, or is not ours to read.
func (c *Core) advanceTo(number int32, offset int64) *Partition {
	owned := c.partition(number)
	if owned == nil || offset < owned.position {
		return nil
	}
	owned.position, owned.changes.needed = offset+1, true
	return owned
}

// Contradicts says whether Read would drop a delivery as a repeat although it is another. The caller must then read no further.
func (c *Core) Contradicts(read Arrival) bool {
	owned := c.partition(read.Partition)
	return owned != nil && read.Pointer.Offset >= owned.position && owned.watermarks.Contradict(read.Source, read.Watermark)
}

// Read takes in a delivery.
func (c *Core) Read(now time.Time, read Arrival) Prospect {
	offset := read.Pointer.Offset
	owned := c.advanceTo(read.Partition, offset)
	if owned == nil {
		return Unforeseeable
	}
	sources := len(owned.watermarks)
	if !owned.watermarks.Advance(read.Source, read.Watermark) {
		return Repeat
	}
	if len(owned.watermarks) > sources {
		owned.timeIfReplay(read.Source)
	}
	owned.touchWatermark(read.Source)
	owned.touch(offset)

	target := owned.endpoint(read.Pointer.Endpoint)
	target.add(read.Pointer, sizeOf(read.Size))
	target.expiry.due = target.expiry.due || !target.expiry.coversArrivals
	c.configure(now, target)
	c.recount(target)
	c.admission.pacer.arrived(now, target, read.Source.Partition == delivery.Resent)
	c.hurryFor(now, target, read.Pointer.Document)
	c.applyIntervention(now, owned, offset)
	c.giveTurn(target)
	switch {
	case target.settings.Deleted:
		return Later
	case !target.willSend():
		return Unforeseeable
	case target.waiting.length > soonPending:
		return Later
	}
	return Soon
}

// Wake takes in the record at offset, which says that the retry of the delivery at target is due or nearly so.
// The pointer's own due time decides, so a repeated or outdated record does no harm.
func (c *Core) Wake(number int32, offset, target int64) {
	owned := c.advanceTo(number, offset)
	if owned == nil {
		return
	}
	if owner := owned.endpointAt(target); owner != nil {
		if woken, tracked := owner.tracked.get(target); tracked && woken.awaitsRelay {
			woken.awaitsRelay = false
			owned.deliveryTimers.setBy(&woken.timer, woken.Due, woken)
		}
	}
}

// Skip passes over a record that is no delivery.
func (c *Core) Skip(number int32, offset int64) { c.advanceTo(number, offset) }
