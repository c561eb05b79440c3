package core

import (
	"cmp"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/model/policy"
)

// This file has what the ledger stores. Its times are Unix milliseconds, and 0 where there is none.

// PageSize is how many consecutive offsets share a page, the unit in which pointers are written.
const PageSize = 64

// Pointer stands for a delivery that was read and is not finished.
type Pointer struct {
	Offset   int64
	Endpoint ids.Endpoint
	// Document is a hash of the document's id, or 0 for an event without one.
	Document uint64
	Created  int64
	Schedule
}

// Schedule is a delivery's place in its retries.
type Schedule struct {
	// Attempts counts all attempts. Failures counts those that used up a step of the current schedule.
	Attempts, Failures int32
	FirstAttempt       int64
	Due                int64
	// NotBefore is what Retry-After asked for. Unlike Due, it holds when an endpoint recovers.
	NotBefore int64
}

func (s Schedule) restarted() Schedule {
	return Schedule{Attempts: s.Attempts, FirstAttempt: s.FirstAttempt}
}

// Halt says why the sender stopped sending to an endpoint.
type Halt uint8

// The values are stored.
const (
	NotHalted Halt = iota
	HaltedGone
	HaltedExhausted
	HaltedFailing
)

// Health is what the sender has learned about an endpoint.
type Health struct {
	// Activation is the registry's count when this was written. A later activation voids Halt and Retrying.
	Activation uint32
	Halt       Halt
	HaltedAt   int64
	// Retrying is set from a failed attempt until a delivery ends.
	Retrying bool
	// Alerted is set from a failure alert until the next success.
	Alerted bool
	// Down shows that the breaker is open. A new owner starts with it closed.
	Down         bool
	FailingSince int64
	// HeldUntil comes from the Retry-After of a 429.
	HeldUntil      int64
	AcceptedSecret uint32
	// LastAttempt is rounded down to a second.
	LastAttempt int64
}

// Status combines what people set with what the sender has concluded, and gives the reason for any but active.
func (h Health) Status(settings Settings) (policy.Status, string) {
	switch {
	case settings.Status == policy.PendingApproval:
		return settings.Status, "url_approval"
	case settings.Status != policy.Active:
		return settings.Status, "manual"
	case h.Activation != settings.Activation:
	case h.Halt == HaltedGone:
		return policy.Disabled, "gone"
	case h.Halt == HaltedExhausted:
		return policy.Disabled, "exhausted"
	case h.Halt == HaltedFailing:
		return policy.Suspended, "failing"
	case h.Retrying && settings.Policy != nil && settings.Policy.Ordering == policy.ByEndpoint:
		return policy.Paused, "failing"
	}
	return policy.Active, ""
}

// Source is one partition of an input topic, or else has the partition Resent.
type Source struct {
	ID        [16]byte
	Partition int32
}

const (
	// Resent marks what the API wrote. The ID is then that of a replay, or zero for a single delivery, which has no mark.
	Resent = -1
	// ReplayLife is how long a replay can run. Its mark is kept for twice as long.
	ReplayLife = 7 * 24 * time.Hour
)

// Marks has the last mark of each source.
type Marks map[Source]Mark

// Advance records a delivery, and returns false if it is a repeat.
func (m Marks) Advance(source Source, mark Mark) bool {
	if source == (Source{Partition: Resent}) {
		return true
	}
	if last, seen := m[source]; seen && mark.compare(last) <= 0 {
		return false
	}
	m[source] = mark
	return true
}

// Expire removes the marks of replays that must have ended, and returns their sources.
func (m Marks) Expire(now time.Time) (expired []Source) {
	for source := range m {
		if source.Partition == Resent && now.Sub(ids.Replay(source.ID).Time()) > 2*ReplayLife {
			delete(m, source)
			expired = append(expired, source)
		}
	}
	return expired
}

// Mark is the last delivery read from a source. Fan-out writes in the order of marks,
// so one that is not beyond the mark is a repeat.
type Mark struct {
	Epoch    int32
	Offset   int64
	Endpoint ids.Endpoint
}

func (m Mark) compare(other Mark) int {
	return cmp.Or(cmp.Compare(m.Epoch, other.Epoch), cmp.Compare(m.Offset, other.Offset), m.Endpoint.Compare(other.Endpoint))
}

// Ledger is a partition's state as a claim found it.
type Ledger struct {
	// Position is the next offset to read.
	Position int64
	// Pointers is in the order of offsets.
	Pointers []Pointer
	Marks    Marks
	Health   map[ids.Endpoint]Health
	// Unreleased is set if an owner ever left without releasing. LeaseLeft is then
	// the time until that owner's lease ends, and negative if it has ended.
	Unreleased bool
	LeaseLeft  time.Duration
}

// Write is the net change to a partition's ledger since the write before it.
type Write struct {
	Partition int32
	// Sequence counts from 1 within a claim.
	Sequence int64
	// Replace means that this is the whole ledger.
	Replace bool
	// Release says that no request is in flight, and none will start.
	Release  bool
	Position int64
	// Pages has all the pointers of each changed page, by the page's first offset.
	Pages  map[int64][]Pointer
	Marks  map[Source]Mark
	Health map[ids.Endpoint]Health
	// Forgotten lists deleted endpoints whose health is to be removed.
	Forgotten []ids.Endpoint
	Expired   []Source

	owner   *partition
	sent    time.Time
	settles []*delivery
}

// Verdict is the ledger's answer to a write.
type Verdict int

const (
	// Applied includes a write that had been applied before.
	Applied Verdict = iota
	// Gap means that the ledger lost an earlier write.
	Gap
	// Fenced means that another owner has claimed the partition.
	Fenced
)
