// Package payload finds the record behind a ledger pointer: in a bounded cache, or else in Kafka.
package payload

import (
	"sync"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/record"
)

const (
	// entryOverhead stands for the map entry and the decoded form.
	entryOverhead = 512
	// generationLife gives memory back when a backlog is going nowhere.
	generationLife = 30 * time.Second
)

// Place is a record's position on the deliveries topic.
type Place struct {
	Partition int32
	Offset    int64
}

// Payload is a record's value. Delivery is its decoded form, or nil if no one has decoded it yet.
type Payload struct {
	Value    []byte
	Delivery *record.Delivery
}

func (p Payload) size() int { return len(p.Value) + entryOverhead }

// cache has two generations. When the young one is half full, the old one is dropped whole.
// A payload leaves when it is taken, so only a backlog ever fills it.
type cache struct {
	mutex      sync.Mutex
	limit      int
	young, old map[Place]Payload
	youngBytes int
	turned     time.Time
}

// Put offers a payload, whose memory must be its own and not a fetch buffer's.
func (c *cache) Put(place Place, payload Payload) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	if c.young == nil || c.youngBytes+payload.size() > c.limit/2 {
		c.turn()
	}
	if _, present := c.young[place]; !present {
		c.young[place], c.youngBytes = payload, c.youngBytes+payload.size()
	}
}

func (c *cache) take(place Place) (Payload, bool) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	payload, found := c.young[place]
	if found {
		c.youngBytes -= payload.size()
		delete(c.young, place)
	} else {
		payload, found = c.old[place]
	}
	delete(c.old, place)
	return payload, found
}

// Age drops what has not been asked for in a while. Call it now and then.
func (c *cache) Age() {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	if time.Since(c.turned) >= generationLife {
		c.turn()
	}
}

func (c *cache) turn() {
	c.old, c.young, c.youngBytes, c.turned = c.young, map[Place]Payload{}, 0, time.Now()
}
