package delivery

import (
	"cmp"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
)

// Source is one partition of an input topic, or else has the partition Resent or Overtaking. The history stores it as JSON, under these names.
type Source struct {
	ID        [16]byte `json:"ID"`
	Partition int32    `json:"Partition"`
}

const (
	// Resent is the partition of what the API wrote. The ID is then that of a replay, or zero for a single delivery, which has no watermark.
	Resent = -1
	// Overtaking is the partition of events that fan-out handled ahead of earlier ones. The ID is then a Stream.
	Overtaking = -3
	// ReplayLife is how long a replay can run. Its watermark is kept for twice as long.
	ReplayLife = 7 * 24 * time.Hour
)

// Stream says under which watermark an event's deliveries are written. The zero Stream is that of the event's input partition.
// Any other belongs to one process's hold on one partition, and holds its time of making as a replay's id does.
type Stream [16]byte

// NewStream returns one that no other process has.
func NewStream() Stream { return Stream(ids.NewReplay()) }

// On returns what an event's deliveries carry as their origin, if they are written on a stream.
func (o Origin) On(stream Stream) Origin {
	if stream != (Stream{}) {
		o.ID, o.Partition = stream, Overtaking
	}
	return o
}

// Expiry is when the watermark of a replay or of a stream can go. That of an input stays.
func (s Source) Expiry() (_ time.Time, expires bool) {
	return ids.Replay(s.ID).Time().Add(2 * ReplayLife), s.Partition == Resent || s.Partition == Overtaking
}

// Watermark is the last delivery read from a source. Fan-out writes a source's deliveries in rising order, so
// one that is not beyond the watermark is a repeat. The history stores it as JSON, under these names.
type Watermark struct {
	Epoch    int32        `json:"Epoch"`
	Offset   int64        `json:"Offset"`
	Endpoint ids.Endpoint `json:"Endpoint"`
	// Fingerprint is the start of the delivery's id, or 0 where that is not known. Only the ledger stores it.
	Fingerprint uint32 `json:"-"`
}

func (w Watermark) compare(other Watermark) int {
	return cmp.Or(cmp.Compare(w.Epoch, other.Epoch), cmp.Compare(w.Offset, other.Offset), w.Endpoint.Compare(other.Endpoint))
}

// Watermarks has the watermark of each source that writes to one deliveries partition.
type Watermarks map[Source]Watermark

// Include says whether a delivery is one that has been recorded, as far as can be told.
func (w Watermarks) Include(source Source, delivery Watermark) bool {
	return w.Reach(source, delivery) && !w.Contradict(source, delivery)
}

// Reach says whether a source has been recorded up to a position.
func (w Watermarks) Reach(source Source, position Watermark) bool {
	last, seen := w[source]
	return seen && position.compare(last) <= 0
}

// Contradict says whether another delivery was recorded at this very position. Positions then cannot be trusted to tell repeats.
// What the API wrote is left out, since a backfill numbers its deliveries by counting.
func (w Watermarks) Contradict(source Source, delivery Watermark) bool {
	last := w[source]
	return source.Partition != Resent && last.Fingerprint != 0 && last.Fingerprint != delivery.Fingerprint && delivery.compare(last) == 0
}

// Advance records a delivery, and returns false if it is a repeat.
func (w Watermarks) Advance(source Source, next Watermark) bool {
	if source == (Source{Partition: Resent}) {
		return true
	}
	if last, seen := w[source]; seen && next.compare(last) <= 0 {
		return false
	}
	w[source] = next
	return true
}

// Expire removes the watermarks of replays and streams that must have ended, and returns their sources.
func (w Watermarks) Expire(now time.Time) (expired []Source) {
	for source := range w {
		if at, expires := source.Expiry(); expires && now.After(at) {
			delete(w, source)
			expired = append(expired, source)
		}
	}
	return expired
}
