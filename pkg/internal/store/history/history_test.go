package history

import (
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"go.uber.org/zap"

	"github.com/waybill-hq/waybill/pkg/event"
	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/store/record"
	"github.com/waybill-hq/waybill/test/expect"
)

var endpoints = []ids.Endpoint{{1}, {2, 0xff, 0xff}, {3}}

// filled is a store with deliveries spread evenly over the last 20 days, and what it should hold.
type filled struct {
	*Store
	directory string
	start     time.Time
	rows      []Row
}

func fill(tb testing.TB, count int) *filled {
	f := &filled{directory: tb.TempDir(), start: time.Now().Add(-20 * 24 * time.Hour).Truncate(time.Millisecond)}
	var err error
	if f.Store, err = Open(f.directory, "test", zap.NewNop()); err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(func() { f.Close() })
	random, log := rand.New(rand.NewPCG(1, 1)), &progress{watermarks: delivery.Watermarks{}}
	batch := f.begin()
	for first := 0; first < count; first += 1000 {
		for offset := int64(first); offset < int64(min(first+1000, count)); offset++ {
			created := f.start.Add(20 * 24 * time.Hour / time.Duration(count) * time.Duration(offset))
			made := &delivery.Delivery{Endpoint: endpoints[random.IntN(3)], CreatedAt: created, Origin: delivery.Origin{Offset: offset}, Event: event.Event{
				ID: fmt.Sprintf("%016x%016x", random.Uint64(), random.Uint64()), Type: fmt.Sprint("type.", random.IntN(4)), DocumentID: fmt.Sprint("SO-", random.IntN(count/100)),
			}}
			made.ID, made.Event.CorrelationID = ids.DeliveryOf(made.Endpoint, made.Event.ID), made.Event.ID
			row := Row{Endpoint: made.Endpoint, Offset: offset, Created: created.UnixMilli(), EventID: made.Event.ID, Type: made.Event.Type, DocumentID: made.Event.DocumentID, Status: delivery.StatusSucceeded}
			if random.IntN(3) == 0 {
				row.Status = []delivery.Status{delivery.StatusPending, delivery.StatusFailed}[random.IntN(2)]
			}
			f.rows = append(f.rows, row)
			if err := batch.delivery(log, offset, created, made); err != nil {
				tb.Fatal(err)
			}
		}
		// Half the outcomes come in a later write than their deliveries.
		for _, row := range f.rows[max(0, first-500):max(0, len(f.rows)-500*min(1, count-len(f.rows)))] {
			result := map[delivery.Status]delivery.Result{delivery.StatusPending: delivery.Retrying, delivery.StatusSucceeded: delivery.Succeeded, delivery.StatusFailed: delivery.Exhausted}[row.Status]
			if err := batch.match(&record.Outcome{
				Endpoint: row.Endpoint, Offset: row.Offset, Result: string(result), Attempt: 1, At: time.UnixMilli(row.Created), Duration: time.Duration(random.IntN(1e8)), StatusCode: 200,
			}); err != nil {
				tb.Fatal(err)
			}
		}
		if err := batch.commit(); err != nil {
			tb.Fatal(err)
		}
	}
	if err := f.database.Flush(); err != nil {
		tb.Fatal(err)
	}
	return f
}

func (f *filled) walk(tb testing.TB, query Query, limit int) (offsets []int64) {
	if err := f.Walk(query, func(offset int64, _ *Row) bool {
		offsets = append(offsets, offset)
		return len(offsets) < limit
	}); err != nil {
		tb.Fatal(err)
	}
	return offsets
}

func TestEveryQueryGivesWhatAPlainSearchDoes(t *testing.T) {
	f, random := fill(t, 2500), rand.New(rand.NewPCG(2, 2))
	sometimes := func(apply func()) {
		if random.IntN(2) == 0 {
			apply()
		}
	}
	anyRow := func() Row { return f.rows[random.IntN(len(f.rows))] }
	found := 0
	for range 300 {
		query := Query{Endpoint: anyRow().Endpoint, NewestFirst: random.IntN(2) == 0}
		sometimes(func() { query.Status = delivery.Statuses[random.IntN(4)] })
		sometimes(func() { query.Type = anyRow().Type })
		sometimes(func() { query.DocumentID = anyRow().DocumentID })
		sometimes(func() { query.Since = time.UnixMilli(anyRow().Created) })
		sometimes(func() { query.Until = time.UnixMilli(anyRow().Created) })
		sometimes(func() { query.Before = anyRow().Offset })
		var want []int64
		for _, row := range f.rows {
			if row.Endpoint == query.Endpoint && (query.Status == "" || query.Status == row.Status) && (query.Type == "" || query.Type == row.Type) &&
				(query.DocumentID == "" || query.DocumentID == row.DocumentID) && (query.Before == 0 || row.Offset < query.Before) &&
				!time.UnixMilli(row.Created).Before(query.Since) && (query.Until.IsZero() || time.UnixMilli(row.Created).Before(query.Until)) {
				want = append(want, row.Offset)
			}
		}
		found += len(want)
		if query.NewestFirst {
			slices.Reverse(want)
		}
		if got := f.walk(t, query, len(f.rows)); !slices.Equal(got, want) {
			t.Fatalf("%+v:\n got %v\nwant %v", query, got, want)
		}
	}
	if found == 0 {
		t.Fatal("no query matched anything")
	}
}

func (f *filled) fileBytes() (total int64) {
	_ = filepath.WalkDir(f.directory, func(_ string, entry fs.DirEntry, _ error) error {
		if info, err := entry.Info(); err == nil && !entry.IsDir() {
			total += info.Size()
		}
		return nil
	})
	return total
}

func TestExpiryFreesTheDiskAndKeepsTheRest(t *testing.T) {
	f := fill(t, 20_000)
	before, firstKept := f.fileBytes(), f.rows[18_000]
	if err := f.Expire(t.Context(), time.UnixMilli(firstKept.Created)); err != nil {
		t.Fatal(err)
	}
	// Pebble removes files in the background.
	expect.Eventually(t, fmt.Sprintf("a fifth of %d bytes to be left, since nine tenths expired", before), func() (int64, bool) {
		left := f.fileBytes()
		return left, left <= before/5
	})
	kept := 0
	for _, endpoint := range endpoints {
		kept += len(f.walk(t, Query{Endpoint: endpoint}, len(f.rows)))
	}
	gone, _ := f.Delivery(f.rows[17_999].Endpoint, f.rows[17_999].ID())
	if still, _ := f.Delivery(firstKept.Endpoint, firstKept.ID()); kept != 2000 || gone != nil || still == nil {
		t.Errorf("%d rows are left; the last expired is %v and the first kept %v", kept, gone, still)
	}
}

func TestAStoreOfAnotherInstallationIsRebuilt(t *testing.T) {
	directory := t.TempDir()
	for round, identity := range []string{"a", "a", "b"} {
		store, err := Open(directory, identity, zap.NewNop())
		if err != nil {
			t.Fatal(err)
		}
		if found, _ := get(store.database, []byte("x"), new(int)); found != (round == 1) || put(store.database, []byte("x"), 1) != nil || store.Close() != nil {
			t.Errorf("round %d: found = %t", round, found)
		}
	}
}

// BenchmarkFilteredPage reads pages of 20, or all that there are of a document, from a small and a large store.
func BenchmarkFilteredPage(b *testing.B) {
	for _, count := range []int{1000, 1_000_000} {
		f := fill(b, count)
		middle := f.start.Add(10 * 24 * time.Hour)
		for _, each := range []struct {
			name   string
			filter Filter
		}{
			{"all", Filter{}}, {"status", Filter{Status: delivery.StatusFailed}}, {"status+type", Filter{Status: delivery.StatusSucceeded, Type: "type.1"}},
			{"document", Filter{DocumentID: "SO-7"}}, {"type+until", Filter{Type: "type.1", Period: Period{Until: middle}}},
		} {
			b.Run(fmt.Sprint(each.name, "/", count), func(b *testing.B) {
				for b.Loop() {
					if page := f.walk(b, Query{Endpoint: endpoints[0], Filter: each.filter, NewestFirst: true}, 20); len(page) != 20 {
						b.Fatalf("a page of %d", len(page))
					}
				}
				b.ReportMetric(float64(f.DiskBytes())/float64(count), "disk-B/delivery")
			})
		}
	}
}

func TestALateOutcomeDoesNotReopenADelivery(t *testing.T) {
	f := fill(t, 100)
	for _, each := range []struct {
		was    delivery.Status
		result delivery.Result
		want   delivery.Status
	}{{delivery.StatusSucceeded, delivery.Retrying, delivery.StatusSucceeded}, {delivery.StatusSucceeded, delivery.Exhausted, delivery.StatusSucceeded}, {delivery.StatusFailed, delivery.Held, delivery.StatusFailed}, {delivery.StatusFailed, delivery.Succeeded, delivery.StatusSucceeded}} {
		row, batch := f.rows[slices.IndexFunc(f.rows, func(row Row) bool { return row.Status == each.was })], f.begin()
		err := errors.Join(batch.match(&record.Outcome{Endpoint: row.Endpoint, Offset: row.Offset, Result: string(each.result), Attempt: 2}), batch.commit())
		if stored, _ := readRow(f.database, row.Endpoint, row.Offset); err != nil || stored.Status != each.want {
			t.Errorf("%s after %s: got %+v, %v", each.result, each.was, stored, err)
		}
	}
}

func (i *ingest) match(outcome *record.Outcome) error {
	row, err := i.atOffset(outcome)
	return errors.Join(err, i.outcome(row, outcome))
}
