package ledger

import (
	"fmt"
	"testing"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/store/names"
	"github.com/waybill-hq/waybill/test/stack"
)

// BenchmarkBacklogs sums a million waiting deliveries of 10,000 endpoints.
func BenchmarkBacklogs(b *testing.B) {
	store := Store{Client: stack.Redis(b), Prefix: names.Prefix(stack.Prefix())}
	endpoints := make([]ids.Endpoint, 10_000)
	for index := range endpoints {
		endpoints[index] = ids.NewEndpoint()
	}
	writes := store.Client.Pipeline()
	for first := int64(0); first < 1_000_000; first += delivery.PageSize {
		var pointers []delivery.Pointer
		for offset := first; offset < first+delivery.PageSize; offset++ {
			pointers = append(pointers, delivery.Pointer{Offset: offset, Endpoint: endpoints[offset%10_000], Document: ^uint64(offset) >> 1, Created: offset})
		}
		writes.HSet(b.Context(), store.key(0), fmt.Sprint("page:", first), delivery.NewPage(pointers).Encode())
	}
	if _, err := writes.Exec(b.Context()); err != nil {
		b.Fatal(err)
	}
	for b.Loop() {
		backlogs, err := store.Backlogs(b.Context(), 0)
		if got := backlogs[endpoints[7]]; err != nil || len(backlogs) != len(endpoints) || got != (Backlog{Deliveries: 100, Oldest: 7}) {
			b.Fatalf("got %d endpoints and %+v: %v", len(backlogs), got, err)
		}
	}
}
