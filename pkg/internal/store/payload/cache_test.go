package payload

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/waybill-hq/waybill/test/expect"
)

// kilobyte takes 1,000 bytes of a cache.
var kilobyte = make([]byte, 1000-entryOverhead)

// offer returns how many of the offsets in a range the cache has afterwards.
func offer(held *cache, partnerID string, from, to, dropUpTo int64) (kept int) {
	for offset := from; offset < to; offset++ {
		held.put(partnerID, Place{Offset: offset}, kilobyte, dropUpTo)
	}
	return count(held, from, to)
}

func count(held *cache, from, to int64) (kept int) {
	for offset := from; offset < to; offset++ {
		if held.entries[Place{Offset: offset}] != nil {
			kept++
		}
	}
	return kept
}

func TestAPartnerPushesOutOnlyItsOwnPayloads(t *testing.T) {
	held := &cache{limit: 40_000}
	expect.Equal(t, "a small partner keeps", offer(held, "small", 0, 4, 0), 4)
	expect.Equal(t, "room to spare", held.HasRoomToSpare(), true)
	expect.Equal(t, "a large one keeps half of the rest", offer(held, "large", 100, 200, 0), 18)
	expect.Equal(t, "room to spare then", held.HasRoomToSpare(), false)
	expect.Equal(t, "a fetch replaces those", offer(held, "large", 200, 300, held.latestSerial()), 18)
	expect.Equal(t, "and keeps its first", count(held, 200, 218), 18)
	expect.Equal(t, "the small partner still has", count(held, 0, 4), 4)
	expect.Equal(t, "and can add", offer(held, "small", 4, 8, 0), 4)
	for offset := range int64(300) {
		held.Drop(Place{Offset: offset})
	}
	expect.Equal(t, "bytes after all was taken", held.bytes+held.shares["large"].bytes, 0)
}

func TestWhatIsNotTakenGoesWithinTwoPeriods(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		held := &cache{limit: 1 << 20}
		for round, want := range []int{300, 100, 0} {
			if round < 2 {
				offer(held, "acme", int64(1000*round), int64(1000*round+300-200*round), 0)
			}
			held.Age()
			expect.Equal(t, "entries", len(held.entries), want)
			time.Sleep(agePeriod)
		}
		expect.Equal(t, "partners", len(held.shares), 0)
	})
}
