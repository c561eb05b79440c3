// Package payload finds the record behind a ledger pointer: in a bounded cache, or else in Kafka.
package payload

import (
	"bytes"
	"maps"
	"slices"
	"sync"
	"time"
)

const (
	// entryOverhead stands for the entry, its place in the map, and the rounding of an allocation.
	entryOverhead = 256
	// An entry that is not taken lasts between one and two of these. That gives memory back when a backlog is going nowhere.
	agePeriod = 30 * time.Second
	// ageSlice is how many entries Age drops before it lets others at the cache.
	ageSlice = 256
)

// Place is a record's position on the deliveries topic.
type Place struct {
	Partition int32
	Offset    int64
}

func sizeOf(payload []byte) int { return len(payload) + entryOverhead }

// cache holds records' values undecoded, which the garbage collector need not look into. A payload leaves when it is taken, so only
// a backlog ever fills it. A partner holds no more of it than stays free, and never pushes out what another has.
type cache struct {
	mutex        sync.Mutex
	limit, bytes int
	entries      map[Place]*entry
	shares       map[string]*share
	// serial counts the entries that were made. It was at agedSerial when Age last ran, at agedAt.
	serial, agedSerial int64
	agedAt             time.Time
}

type entry struct {
	place        Place
	payload      []byte
	serial       int64
	share        *share
	older, newer *entry
}

// share is one partner's entries.
type share struct {
	partnerID      string
	bytes          int
	oldest, newest *entry
}

// Offer keeps a payload if the partner has room for it. Its memory must be its own, and not a fetch buffer's.
func (c *cache) Offer(partnerID string, place Place, payload []byte) {
	c.put(partnerID, place, payload, 0)
}

// OfferCopy is Offer for a payload in a fetch buffer.
func (c *cache) OfferCopy(partnerID string, place Place, payload []byte) {
	c.mutex.Lock()
	fits := c.fits(partnerID, payload)
	c.mutex.Unlock()
	if fits {
		c.Offer(partnerID, place, bytes.Clone(payload))
	}
}

// put makes room by dropping the partner's own entries, oldest first, up to a serial.
func (c *cache) put(partnerID string, place Place, payload []byte, dropUpTo int64) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	if c.entries[place] != nil {
		return
	}
	for !c.fits(partnerID, payload) {
		own := c.shares[partnerID]
		if own == nil || own.oldest == nil || own.oldest.serial > dropUpTo {
			return
		}
		c.remove(own.oldest)
	}
	if c.entries == nil {
		c.entries, c.shares = map[Place]*entry{}, map[string]*share{}
	}
	own := c.shares[partnerID]
	if own == nil {
		own = &share{partnerID: partnerID}
		c.shares[partnerID] = own
	}
	c.serial++
	added := &entry{place: place, payload: payload, serial: c.serial, share: own, older: own.newest}
	if own.newest == nil {
		own.oldest = added
	} else {
		own.newest.newer = added
	}
	c.entries[place], own.newest = added, added
	own.bytes += sizeOf(payload)
	c.bytes += sizeOf(payload)
}

func (c *cache) fits(partnerID string, payload []byte) bool {
	held := sizeOf(payload)
	if own := c.shares[partnerID]; own != nil {
		held += own.bytes
	}
	return held <= c.limit-c.bytes
}

func (c *cache) remove(removed *entry) {
	own := removed.share
	if removed.older == nil {
		own.oldest = removed.newer
	} else {
		removed.older.newer = removed.newer
	}
	if removed.newer == nil {
		own.newest = removed.older
	} else {
		removed.newer.older = removed.older
	}
	own.bytes -= sizeOf(removed.payload)
	c.bytes -= sizeOf(removed.payload)
	delete(c.entries, removed.place)
}

func (c *cache) take(place Place) ([]byte, bool) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	found := c.entries[place]
	if found == nil {
		return nil, false
	}
	c.remove(found)
	return found.payload, true
}

// Drop forgets a payload that is not going to be needed soon.
func (c *cache) Drop(place Place) { c.take(place) }

// HasRoomToSpare says that the cache is less than a quarter full.
func (c *cache) HasRoomToSpare() bool {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	return c.bytes < c.limit/4
}

func (c *cache) latestSerial() int64 {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	return c.serial
}

// Age drops what has not been asked for in a while. Call it now and then.
func (c *cache) Age() {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	if time.Since(c.agedAt) < agePeriod {
		return
	}
	dropUpTo := c.agedSerial
	c.agedSerial, c.agedAt = c.serial, time.Now()
	dropped := 0
	for _, own := range slices.Collect(maps.Values(c.shares)) {
		for own.oldest != nil && own.oldest.serial <= dropUpTo {
			c.remove(own.oldest)
			dropped++
			if dropped%ageSlice == 0 {
				c.mutex.Unlock()
				c.mutex.Lock()
			}
		}
		if own.oldest == nil {
			delete(c.shares, own.partnerID)
		}
	}
	if len(c.entries) == 0 {
		// A map keeps its memory after it is emptied.
		c.entries, c.shares = nil, nil
	}
}
