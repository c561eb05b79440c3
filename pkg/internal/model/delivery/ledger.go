package delivery

import (
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
)

// This file has what passes between the sender and its ledger.

// Lease is how long after sending its last confirmed write a partition's owner may start requests.
// Processes of different releases rely on each other to keep to it.
const Lease = 5 * time.Second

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

// Restarted is back at the first step of the retries. The count of attempts goes on.
func (s Schedule) Restarted() Schedule {
	return Schedule{Attempts: s.Attempts, FirstAttempt: s.FirstAttempt}
}

// Ledger is a partition's state as a claim found it.
type Ledger struct {
	// Position is the next offset to read.
	Position   int64
	Pages      Pages
	Watermarks Watermarks
	Health     map[ids.Endpoint]Health
	// Unreleased is set if an owner ever left without releasing. LeaseLeft is then
	// the time until that owner's lease ends, and negative if it has ended.
	Unreleased bool
	LeaseLeft  time.Duration
}

// LedgerWrite is the net change to a partition's ledger since the write before it.
type LedgerWrite struct {
	Partition int32
	// Sequence counts from 1 within a claim.
	Sequence int64
	// Replace means that this is the whole ledger.
	Replace bool
	// Release says that no request is in flight, and none will start.
	Release  bool
	Position int64
	// Pages has the whole of each changed page. An empty one is to be removed.
	Pages      Pages
	Watermarks Watermarks
	Health     map[ids.Endpoint]Health
	// Forgotten lists deleted endpoints whose health is to be removed.
	Forgotten []ids.Endpoint
	// Expired lists the sources whose watermarks are to be removed.
	Expired []Source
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
