package check

import (
	"bytes"
	"fmt"
	"math"
)

const never = math.MaxInt

// owed is what has become of a published delivery.
type owed struct {
	*Published
	lane *lane
	// place is its index in the lane.
	place int
	// finished is the index of the first request that may follow it in its lane.
	finished                        int
	id                              string
	accepted, deadLettered, waiting bool
}

type lane struct {
	deliveries []*owed
	// head is the first unfinished place, and latest the furthest that has been sent.
	head, latest int
}

type checker struct {
	Report
	all        []owed
	byDelivery map[Delivery]*owed
}

// Check takes time in proportion to the size of the history.
func (h History) Check() Report {
	c := newChecker(h.Published)
	for _, letter := range h.DeadLetters {
		c.deadLetter(letter)
	}
	for _, delivery := range h.Cancelled {
		if found := c.byDelivery[delivery]; found != nil {
			found.finished = 0
		}
	}
	for _, delivery := range h.Waiting {
		if found := c.byDelivery[delivery]; found != nil {
			found.waiting = true
		}
	}
	for index, request := range h.Requests {
		c.request(index, request)
	}
	for _, each := range c.all {
		if each.finished == never && !each.waiting {
			c.violate(Lost, each.Delivery, -1, "")
		}
	}
	return c.Report
}

func newChecker(published []Published) *checker {
	// all never grows past its capacity, so pointers into it stay valid.
	c := &checker{all: make([]owed, 0, len(published)), byDelivery: make(map[Delivery]*owed, len(published))}
	lanes := map[[2]string]*lane{}
	for index := range published {
		entry := &published[index]
		if c.byDelivery[entry.Delivery] != nil {
			continue
		}
		c.all = append(c.all, owed{Published: entry, finished: never})
		added := &c.all[len(c.all)-1]
		c.byDelivery[entry.Delivery] = added
		if entry.Lane == "" {
			continue
		}
		name := [2]string{entry.Endpoint, entry.Lane}
		added.lane = lanes[name]
		if added.lane == nil {
			added.lane = &lane{}
			lanes[name] = added.lane
		}
		added.place = len(added.lane.deliveries)
		added.lane.deliveries = append(added.lane.deliveries, added)
	}
	return c
}

func (c *checker) deadLetter(letter DeadLetter) {
	found := c.byDelivery[letter.Delivery]
	if found == nil {
		c.violate(Unpublished, letter.Delivery, -1, "it is on the DLQ")
		return
	}
	if !found.deadLettered {
		c.DeadLettered++
	}
	found.deadLettered, found.finished = true, min(found.finished, letter.After)
	c.compare(found, letter.Data, -1)
}

func (c *checker) request(index int, request Request) {
	if request.BadSignature {
		c.violate(BadSignature, request.Delivery, index, "")
	}
	found := c.byDelivery[request.Delivery]
	if found == nil {
		c.violate(Unpublished, request.Delivery, index, "")
		return
	}
	c.compare(found, request.Data, index)
	if found.id == "" {
		found.id = request.ID
	} else if request.ID != found.id {
		c.violate(ChangedID, request.Delivery, index, fmt.Sprintf("%q was %q", request.ID, found.id))
	}
	if found.lane != nil {
		c.order(found, index)
	}
	if found.accepted {
		c.Repeats++
	} else if request.Accepted {
		c.Accepted++
		found.accepted, found.finished = true, min(found.finished, index+1)
	}
}

func (c *checker) order(sent *owed, index int) {
	lane := sent.lane
	for lane.head < sent.place && lane.deliveries[lane.head].finished <= index {
		lane.head++
	}
	if lane.head < sent.place {
		c.violate(OutOfOrder, sent.Delivery, index, lane.deliveries[lane.head].Event+" was unfinished")
	}
	if sent.place < lane.latest {
		c.violate(Backwards, sent.Delivery, index, lane.deliveries[lane.latest].Event+" had been sent")
	}
	lane.latest = max(lane.latest, sent.place)
}

func (c *checker) compare(found *owed, data []byte, index int) {
	if found.Data == nil || bytes.Equal(found.Data, data) {
		return
	}
	first := 0
	for first < min(len(data), len(found.Data)) && data[first] == found.Data[first] {
		first++
	}
	c.violate(ChangedData, found.Delivery, index, fmt.Sprintf("from byte %d, %.20q was published as %.20q", first, data[first:], found.Data[first:]))
}

func (c *checker) violate(kind Kind, delivery Delivery, request int, detail string) {
	c.Violations = append(c.Violations, Violation{Kind: kind, Delivery: delivery, Request: request, Detail: detail})
}
