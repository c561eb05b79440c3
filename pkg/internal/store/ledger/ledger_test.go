package ledger_test

import (
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/pipeline/sender/core"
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

func (r rig) claim() (ledger.Claim, core.Ledger) {
	r.t.Helper()
	claim, state, err := r.store.Claim(r.t.Context(), 0)
	if err != nil {
		r.t.Fatal(err)
	}
	return claim, state
}

func (r rig) write(claim ledger.Claim, write core.Write, want core.Verdict) {
	r.t.Helper()
	if verdicts, err := r.store.Write(r.t.Context(), []ledger.Write{{Claim: claim, Write: &write}}); err != nil || verdicts[0] != want {
		r.t.Fatalf("write %d: got %v, %v; want %v", write.Sequence, verdicts, err, want)
	}
}

func TestWhatIsWrittenIsWhatTheNextOwnerReads(t *testing.T) {
	r, random := newRig(t), rand.New(rand.NewPCG(1, 1))
	want := core.Ledger{
		Position: 1 << 53,
		Marks:    map[core.Source]core.Mark{{ID: [16]byte{1}, Partition: 3}: {Epoch: -1, Offset: 9, Endpoint: ids.Endpoint{2}}},
		Health: map[ids.Endpoint]core.Health{{2}: {
			Activation: 1, Halt: core.HaltedFailing, HaltedAt: 3, Retrying: true, FailingSince: 4, HeldUntil: 5, AcceptedSecret: 6, LastAttempt: 7, Down: true,
		}},
	}
	pages := map[int64][]core.Pointer{}
	// Enough pages for the script to need several calls.
	for offset := int64(0); len(pages) < 1200; offset += 1 + random.Int64N(40) {
		pointer := core.Pointer{Offset: offset, Endpoint: ids.Endpoint{byte(random.IntN(3))}, Document: random.Uint64(), Created: random.Int64N(1 << 41)}
		if random.IntN(2) == 0 {
			pointer.Schedule = core.Schedule{Attempts: 5, Failures: 4, FirstAttempt: random.Int64(), Due: random.Int64(), NotBefore: random.Int64()}
		}
		first := offset - offset%core.PageSize
		if pages[first] = append(pages[first], pointer); first > 0 {
			want.Pointers = append(want.Pointers, pointer)
		}
	}
	claim, _ := r.claim()
	r.write(claim, core.Write{Sequence: 1, Pages: pages, Marks: map[core.Source]core.Mark{{}: {}}, Health: map[ids.Endpoint]core.Health{{3}: {}}}, core.Applied)
	r.store.Client.ScriptFlush(t.Context())
	r.write(claim, core.Write{
		Sequence: 2, Release: true, Position: want.Position, Pages: map[int64][]core.Pointer{0: nil}, Health: want.Health, Forgotten: []ids.Endpoint{{3}},
		Marks: want.Marks, Expired: []core.Source{{}},
	}, core.Applied)
	if _, got := r.claim(); !cmp.Equal(got, want) {
		t.Fatal(cmp.Diff(want, got))
	}
}

func TestFencing(t *testing.T) {
	r := newRig(t)
	first, _ := r.claim()
	r.write(first, core.Write{Sequence: 1, Position: 10}, core.Applied)
	r.write(first, core.Write{Sequence: 2, Position: 20}, core.Applied)
	r.write(first, core.Write{Sequence: 1, Position: 10}, core.Applied)
	r.write(first, core.Write{Sequence: 4, Position: 40}, core.Gap)

	second, state := r.claim()
	if state.Position != 20 || !state.Unreleased || state.LeaseLeft > core.Lease+1e6 {
		t.Fatalf("%+v", state)
	}
	r.write(first, core.Write{Sequence: 3}, core.Fenced)
	r.write(first, core.Write{Sequence: 3, Replace: true}, core.Fenced)
	r.write(second, core.Write{Sequence: 1, Position: 30, Release: true}, core.Applied)
	if _, state = r.claim(); state.Position != 30 || !state.Unreleased {
		t.Fatalf("a release in between hid the first owner's requests: %+v", state)
	}
}

func TestAnOwnerReplacesALedgerThatRedisLost(t *testing.T) {
	r := newRig(t)
	claim, _ := r.claim()
	r.store.Client.Del(t.Context(), r.key)
	r.store.Client.HSet(t.Context(), r.key, "page:0", "outdated")
	r.write(claim, core.Write{Sequence: 1}, core.Gap)
	r.write(claim, core.Write{Sequence: 2, Replace: true, Pages: map[int64][]core.Pointer{64: {{Offset: 65}}}}, core.Applied)
	r.write(claim, core.Write{Sequence: 3, Position: 66}, core.Applied)
	if _, state := r.claim(); state.Position != 66 || len(state.Pointers) != 1 {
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
