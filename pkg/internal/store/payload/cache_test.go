package payload

import "testing"

func TestTheCacheKnowsWhenItHasRoomToSpare(t *testing.T) {
	value := make([]byte, 1000-entryOverhead)
	held := cache{limit: 40_000}
	for offset := range int64(25) {
		held.Put(Place{Offset: offset}, value)
	}
	// The first 20 are in the old generation by now. One of them comes again, so it is in both.
	held.Put(Place{}, value)
	for offset := range int64(25) {
		if got, want := held.HasRoomToSpare(), 25-offset < 10; got != want {
			t.Fatalf("with %d of 40 places taken: room to spare is %t", 25-offset, got)
		}
		if _, found := held.take(Place{Offset: offset}); !found {
			t.Fatalf("offset %d is gone", offset)
		}
	}
	if _, found := held.take(Place{}); found || held.youngBytes != 0 || held.oldBytes != 0 {
		t.Errorf("after all was taken: found %t, %d young and %d old bytes", found, held.youngBytes, held.oldBytes)
	}
}
