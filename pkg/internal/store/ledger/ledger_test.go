package ledger_test

import (
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/store/ledger"
	"github.com/waybill-hq/waybill/pkg/internal/store/names"
	"github.com/waybill-hq/waybill/test/stack"
)

func TestMain(m *testing.M) { stack.Main(m) }

type rig struct {
	t     *testing.T
	store ledger.Store
	key   string
}

func newRig(t *testing.T) rig {
	prefix := stack.Prefix()
	return rig{t, ledger.Store{Client: stack.Redis(t), Prefix: names.Prefix(prefix)}, prefix + ":v1:{ledger.0}:state"}
}

func (r rig) claim() (ledger.Claim, delivery.Ledger) {
	r.t.Helper()
	claim, state, err := r.store.Claim(r.t.Context(), 0)
	if err != nil {
		r.t.Fatal(err)
	}
	return claim, state
}

func (r rig) write(claim ledger.Claim, write delivery.LedgerWrite, want delivery.Verdict) {
	r.t.Helper()
	if verdicts, err := r.store.Write(r.t.Context(), []ledger.Write{{Claim: claim, LedgerWrite: &write}}); err != nil || verdicts[0] != want {
		r.t.Fatalf("write %d: got %v, %v; want %v", write.Sequence, verdicts, err, want)
	}
}

func TestWhatIsWrittenIsWhatTheNextOwnerReads(t *testing.T) {
	r, random := newRig(t), rand.New(rand.NewPCG(1, 1))
	want := delivery.Ledger{
		Position:   1 << 53,
		Watermarks: map[delivery.Source]delivery.Watermark{{ID: [16]byte{1}, Partition: 3}: {Epoch: -1, Offset: 9, Endpoint: ids.Endpoint{2}}},
		Health: map[ids.Endpoint]delivery.Health{{2}: {
			Activation: 1, Halt: delivery.HaltedFailing, HaltedAt: 3, Retrying: true, FailingSince: 4, HeldUntil: 5, AcceptedSecret: 6, LastAttempt: 7, Down: true,
		}},
	}
	var all, kept []delivery.Pointer
	// Enough pages for the script to need several calls.
	for offset := int64(0); offset < 1200*delivery.PageSize; offset += 1 + random.Int64N(40) {
		pointer := delivery.Pointer{Offset: offset, Endpoint: ids.Endpoint{byte(random.IntN(3))}, Document: random.Uint64(), Created: random.Int64N(1 << 41)}
		if random.IntN(2) == 0 {
			pointer.Schedule = delivery.Schedule{Attempts: 5, Failures: 4, FirstAttempt: random.Int64(), Due: random.Int64(), NotBefore: random.Int64()}
		}
		all = append(all, pointer)
		if offset >= delivery.PageSize {
			kept = append(kept, pointer)
		}
	}
	claim, _ := r.claim()
	r.write(claim, delivery.LedgerWrite{Sequence: 1, Pages: delivery.Paginate(all), Watermarks: map[delivery.Source]delivery.Watermark{{}: {}}, Health: map[ids.Endpoint]delivery.Health{{3}: {}}}, delivery.Applied)
	r.store.Client.ScriptFlush(t.Context())
	r.write(claim, delivery.LedgerWrite{
		Sequence: 2, Release: true, Position: want.Position, Pages: delivery.Pages{0: {}}, Health: want.Health, Forgotten: []ids.Endpoint{{3}},
		Watermarks: want.Watermarks, Expired: []delivery.Source{{}},
	}, delivery.Applied)
	_, got := r.claim()
	if difference := cmp.Diff(kept, slices.Collect(got.Pages.All())); difference != "" {
		t.Fatal(difference)
	}
	got.Pages = nil
	if !cmp.Equal(got, want) {
		t.Fatal(cmp.Diff(want, got))
	}
}

func TestFencing(t *testing.T) {
	r := newRig(t)
	first, _ := r.claim()
	r.write(first, delivery.LedgerWrite{Sequence: 1, Position: 10}, delivery.Applied)
	r.write(first, delivery.LedgerWrite{Sequence: 2, Position: 20}, delivery.Applied)
	r.write(first, delivery.LedgerWrite{Sequence: 1, Position: 10}, delivery.Applied)
	r.write(first, delivery.LedgerWrite{Sequence: 4, Position: 40}, delivery.Gap)

	second, state := r.claim()
	if state.Position != 20 || !state.Unreleased || state.LeaseLeft > delivery.Lease+1e6 {
		t.Fatalf("%+v", state)
	}
	r.write(first, delivery.LedgerWrite{Sequence: 3}, delivery.Fenced)
	r.write(first, delivery.LedgerWrite{Sequence: 3, Replace: true}, delivery.Fenced)
	r.write(second, delivery.LedgerWrite{Sequence: 1, Position: 30, Release: true}, delivery.Applied)
	_, state = r.claim()
	if state.Position != 30 || !state.Unreleased {
		t.Fatalf("a release in between hid the first owner's requests: %+v", state)
	}
}

func TestAnOwnerReplacesALedgerThatRedisLost(t *testing.T) {
	r := newRig(t)
	claim, _ := r.claim()
	r.store.Client.Del(t.Context(), r.key)
	r.store.Client.HSet(t.Context(), r.key, "page:0", "outdated")
	r.write(claim, delivery.LedgerWrite{Sequence: 1}, delivery.Gap)
	r.write(claim, delivery.LedgerWrite{Sequence: 2, Replace: true, Pages: delivery.Paginate([]delivery.Pointer{{Offset: 65}})}, delivery.Applied)
	r.write(claim, delivery.LedgerWrite{Sequence: 3, Position: 66}, delivery.Applied)
	if _, state := r.claim(); state.Position != 66 || state.Pages.Len() != 1 {
		t.Fatalf("%+v", state)
	}
}

func TestALedgerThatCannotBeReadIsRefused(t *testing.T) {
	for want, pair := range map[string][]string{"newer release": {"format", "2"}, "damaged": {"page:0", "\x02\x01short"}} {
		r := newRig(t)
		r.store.Client.HSet(t.Context(), r.key, pair)
		if _, _, err := r.store.Claim(t.Context(), 0); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
