// Package payload finds the record behind a ledger pointer: in a bounded cache, or else in Kafka.
package payload

import (
	"sync"
	"time"
)

const (
	// entryOverhead stands for the map entry, and the rounding of an allocation.
	entryOverhead = 256
	// generationLife gives memory back when a backlog is going nowhere.
	generationLife = 30 * time.Second
)

// Place is a record's position on the deliveries topic.
type Place struct {
	Partition int32
	Offset    int64
}

func sizeOf(payload []byte) int { return len(payload) + entryOverhead }

// cache has two generations. When the young one is half full, the old one is dropped whole.
// It holds records' values undecoded, which the garbage collector need not look into.
// A payload leaves when it is taken, so only a backlog ever fills it.
type cache struct {
	mutex                sync.Mutex
	limit                int
	young, old           map[Place][]byte
	youngBytes, oldBytes int
	turned               time.Time
}

// Put offers a payload, whose memory must be its own and not a fetch buffer's.
func (c *cache) Put(place Place, payload []byte) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	if c.young == nil || c.youngBytes+sizeOf(payload) > c.limit/2 {
		c.turn()
	}
	if _, present := c.young[place]; !present {
		c.young[place], c.youngBytes = payload, c.youngBytes+sizeOf(payload)
	}
}

// HasRoomToSpare says that the cache is less than a quarter full.
func (c *cache) HasRoomToSpare() bool {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	return c.youngBytes+c.oldBytes < c.limit/4
}

func (c *cache) take(place Place) ([]byte, bool) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	payload, found := c.old[place]
	if found {
		c.oldBytes -= sizeOf(payload)
		delete(c.old, place)
	}
	if newer, present := c.young[place]; present {
		payload, found, c.youngBytes = newer, true, c.youngBytes-sizeOf(newer)
		delete(c.young, place)
	}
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
	c.old, c.oldBytes = c.young, c.youngBytes
	c.young, c.youngBytes, c.turned = map[Place][]byte{}, 0, time.Now()
}
