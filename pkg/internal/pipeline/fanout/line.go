package fanout

import (
	"slices"
	"sync"
	"time"
	"unique"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/store/dedupe"
)

// streamLife is how long new events are put on one stream. The sender forgets a stream's watermark two weeks after its making.
const streamLife = 24 * time.Hour

// Line has the events of one input partition that are deferred, oldest first. It lasts as long as the process has the partition.
// One round at a time adds to it, and one at a time takes from it. The two may run together.
//
// An event is deferred if it is costly, or if one of its partner or of its stream is in the line. So each partner's events,
// and each stream's, are written in the order of the log, which is all that lanes and watermarks need.
type Line struct {
	mutex   sync.Mutex
	waiting []Deferred
	// sourceID is that of the waiting events' origins.
	sourceID [16]byte
	// partners and streams count what is waiting.
	partners map[string]int
	streams  map[delivery.Stream]int
	// next follows the last record whose round has ended. Its offset is 0 before the first.
	next kgo.EpochOffset

	// The rest belongs to the rounds that add. own is the stream on which events overtake, since ownSince.
	own      delivery.Stream
	ownSince time.Time
	// proposed is the last offset that Redis was asked about, or -1. logEnd is for the first such proposal.
	proposed, logEnd int64
}

// Deferred is what is kept of an event while it waits. Its record is read again when its turn comes.
type Deferred struct {
	Offset      int64
	Epoch       int32
	Stream      delivery.Stream
	partnerID   string
	fingerprint uint64
}

// NewLine takes the offset at which the partition ended when its first records were read.
func NewLine(logEnd int64) *Line {
	return &Line{partners: map[string]int{}, streams: map[delivery.Stream]int{}, proposed: -1, logEnd: logEnd}
}

// Len counts the events that wait.
func (l *Line) Len() int {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	return len(l.waiting)
}

func (l *Line) hasPartner(partnerID string) bool {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	return l.partners[partnerID] > 0
}

func (l *Line) hasStream(stream delivery.Stream) bool {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	return l.streams[stream] > 0
}

// holdBack adds an event unless it may be written now. Its stream must be agreed.
func (l *Line) holdBack(from *Arrival) bool {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	partnerID := from.Event.PartnerID
	if !from.Costly && l.partners[partnerID] == 0 && l.streams[from.Stream] == 0 {
		return false
	}
	l.sourceID = from.Origin.ID
	l.waiting = append(l.waiting, Deferred{
		Offset: from.Origin.Offset, Epoch: from.Origin.Epoch, Stream: from.Stream,
		partnerID: unique.Make(partnerID).Value(), fingerprint: fingerprint(from.Record),
	})
	l.partners[l.waiting[len(l.waiting)-1].partnerID]++
	l.streams[from.Stream]++
	return true
}

// Advance ends a round that has handled the records before next. What it deferred may be written only now, behind what it wrote itself.
func (l *Line) Advance(next kgo.EpochOffset) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	l.next = next
}

// Due returns up to limit of the oldest events whose turn has come.
func (l *Line) Due(limit int) []Deferred {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	count := 0
	for count < min(limit, len(l.waiting)) && l.waiting[count].Offset < l.next.Offset {
		count++
	}
	return slices.Clone(l.waiting[:count])
}

// duePortion returns what a deferred round may take. It has yet to get its records.
func (l *Line) duePortion(of *queue) *portion {
	due := l.Due(ownRecords)
	l.mutex.Lock()
	defer l.mutex.Unlock()
	return &portion{stretch: stretch{Input: of.Input}, queue: of, anchor: &dedupe.Anchor{SourceID: l.sourceID}, due: due}
}

// Remove says that Kafka has the deliveries of the oldest events.
func (l *Line) Remove(count int) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	for _, each := range l.waiting[:count] {
		countDown(l.partners, each.partnerID)
		countDown(l.streams, each.Stream)
	}
	l.waiting = l.waiting[count:]
	if len(l.waiting) == 0 {
		l.waiting = nil
	}
}

func countDown[Key comparable](counts map[Key]int, key Key) {
	counts[key]--
	if counts[key] == 0 {
		delete(counts, key)
	}
}

// Resume is the offset to commit: that of the oldest record which is not finished.
func (l *Line) Resume() kgo.EpochOffset {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	if len(l.waiting) > 0 && l.waiting[0].Offset < l.next.Offset {
		return kgo.EpochOffset{Epoch: l.waiting[0].Epoch, Offset: l.waiting[0].Offset}
	}
	return l.next
}
