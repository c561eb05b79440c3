package history

import (
	"testing"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/test/expect"
)

func TestAWriteWakesOnlyTheWatchesOfItsEndpoint(t *testing.T) {
	store := fill(t, 0)
	written, other := store.Watch(endpoints[0]), store.Watch(endpoints[1])
	batch := store.begin()
	expect.NoError(t, batch.delivery(&progress{watermarks: delivery.Watermarks{}}, 0, time.Now(), &delivery.Delivery{Endpoint: endpoints[0], CreatedAt: time.Now()}))
	expect.Equal(t, "wakes before the commit", len(written.Added()), 0)
	expect.NoError(t, batch.commit())
	expect.Equal(t, "the endpoint's wakes", len(written.Added()), 1)
	expect.Equal(t, "another's", len(other.Added()), 0)
	written.Close()
	other.Close()
	expect.Equal(t, "endpoints that are still watched", len(store.watchers.byEndpoint), 0)
}

func TestALaterCallerNeverGetsAnEarlierAnswerAboutTheEnds(t *testing.T) {
	var shared sharedEnds
	for end := range int64(3) {
		ends, err := shared.get(func() (map[Log]int64, error) { return map[Log]int64{{}: end}, nil })
		expect.NoError(t, err)
		expect.Equal(t, "the end", ends[Log{}], end)
	}
}
