// Package check judges a run by Waybill's promises, from what was published, what receivers saw and
// what the DLQ holds. It does no I/O, and needs neither bodies nor signatures.
// It supports this repository's tests and is not part of Waybill's stable API.
package check

// Delivery is one event at one endpoint.
type Delivery struct{ Endpoint, Event string }

// History is all that is known of one run.
type History struct {
	// Published has an entry for each acknowledged event and each of its subscribers, in the order of publishing.
	// A delivery that is listed again is a duplicate, which Waybill must drop.
	Published []Published
	// Requests are in the order of their arrival.
	Requests    []Request
	DeadLetters []DeadLetter
	// Waiting are still pending, so they are not lost. They hold up their lanes.
	Waiting []Delivery
	// Cancelled were dropped with their endpoint, or given up on request.
	Cancelled []Delivery
}

// Published is a delivery that is owed.
type Published struct {
	Delivery
	// Lane names what must stay in order within the endpoint. It is empty for a delivery that is unordered.
	Lane string
	// Data is what must arrive. Nil leaves the bytes unchecked.
	Data []byte
}

// Request is one attempt, as its receiver saw it.
type Request struct {
	Delivery
	// Accepted says that the receiver answered 2xx, whether or not the sender heard it.
	Accepted bool
	// ID is the delivery's id, which must never change. It may be empty.
	ID           string
	Data         []byte
	BadSignature bool
}

// DeadLetter is a delivery on the DLQ.
type DeadLetter struct {
	Delivery
	// After is how many requests had arrived when it was written. 0 assumes that it was written in time.
	After int
	Data  []byte
}
