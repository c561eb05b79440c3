package dedupe_test

import (
	"slices"
	"testing"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/store/dedupe"
	"github.com/waybill-hq/waybill/pkg/internal/store/names"
	"github.com/waybill-hq/waybill/test/stack"
)

func TestMain(m *testing.M) { stack.Main(m) }

func seen(partner, id string, offset int64) dedupe.Sighting {
	return dedupe.Sighting{PartnerID: partner, EventID: id, Origin: delivery.Origin{Offset: offset}}
}

func TestOnlyAnotherRecordWithTheSameIDIsADuplicate(t *testing.T) {
	store := dedupe.Store{Client: stack.Redis(t), Prefix: names.Prefix(stack.Prefix()), Window: time.Hour}
	recreated := seen("a", "1", 0)
	recreated.Origin.ID[0] = 1
	batch := []dedupe.Sighting{seen("a", "1", 0), seen("a", "2", 1), seen("a", "1", 2), seen("b", "1", 3), recreated}
	for range 2 {
		if got, err := store.Duplicates(t.Context(), batch); err != nil || !slices.Equal(got, []bool{false, false, true, false, true}) {
			t.Fatal(got, err)
		}
	}
}

func TestAnIDIsRememberedForTheWindowAndNoLonger(t *testing.T) {
	client := stack.Redis(t)
	store := dedupe.Store{Client: client, Prefix: names.Prefix(stack.Prefix()), Window: time.Second}
	started := time.Now()
	for offset := int64(0); ; offset++ {
		duplicates, err := store.Duplicates(t.Context(), []dedupe.Sighting{seen("a", "1", offset)})
		if err != nil || time.Since(started) > time.Minute {
			t.Fatal("the id is never forgotten", err)
		}
		if offset > 0 && !duplicates[0] {
			break
		}
		time.Sleep(20 * time.Millisecond)
	}
	if kept := time.Since(started); kept < store.Window {
		t.Errorf("forgotten after %s", kept)
	}
	for _, key := range client.Keys(t.Context(), store.Prefix.KeyPattern()).Val() {
		if life := client.PTTL(t.Context(), key).Val(); life == -1 || life > store.Window {
			t.Errorf("%s lives for %v", key, life)
		}
	}
}
