package dedupe_test

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/store/dedupe"
	"github.com/waybill-hq/waybill/pkg/internal/store/names"
	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/stack"
)

func TestTheFirstProposalForAnOffsetHolds(t *testing.T) {
	store := dedupe.Store{Client: stack.Redis(t), Prefix: names.Prefix(stack.Prefix())}
	// Lua would print an offset of this size with an exponent.
	const base = 1_000_000_000_000_000
	for _, step := range []struct {
		what                       string
		first, last, after, logEnd int64
		stream                     byte
		want                       string
	}{
		{"records that were there before anyone told Redis", 0, 4, -1, 3, 1, "3-4:1 "},
		{"the same again", 0, 4, -1, 3, 1, "3-4:1 "},
		{"a run that goes on", 6, 7, 4, 0, 1, "3-7:1 "},
		{"another process, from further back", 4, 9, -1, 50, 2, "3-7:1 8-9:2 "},
		{"the first, which is behind now", 8, 11, 7, 0, 1, "8-9:2 10-11:1 "},
		{"no wish", 12, 13, 11, 0, 0, ""},
		{"a wish that comes too late", 13, 13, 9, 0, 2, ""},
		{"a run after others", 14, 14, 13, 0, 1, "14-14:1 "},
		{"a run after proposals that Redis has lost", 20, 21, 19, 0, 1, "20-21:1 "},
	} {
		proposal := dedupe.Proposal{First: base + step.first, Last: base + step.last, After: base + step.after, LogEnd: base + step.logEnd}
		if step.stream != 0 {
			proposal.Runs = []dedupe.Run{{First: proposal.First, Last: proposal.Last, Stream: delivery.Stream{step.stream}}}
		}
		agreed, err := store.Agree(t.Context(), []dedupe.Proposal{proposal})
		expect.NoError(t, err)
		got := ""
		for _, run := range agreed[0] {
			if run.First <= proposal.Last {
				got += fmt.Sprintf("%d-%d:%d ", run.First-base, run.Last-base, run.Stream[0])
			}
		}
		expect.Equal(t, step.what, got, step.want)
	}
}

func TestOnlyARecordsOwnMarkIsFinished(t *testing.T) {
	store := dedupe.Store{Client: stack.Redis(t), Prefix: names.Prefix(stack.Prefix()), Window: time.Hour}
	first, other := seen("a", "1", 0), seen("a", "2", 1)
	_, err := store.Duplicates(t.Context(), []dedupe.Sighting{first, other})
	expect.NoError(t, err)
	expect.NoError(t, store.Finish(t.Context(), []dedupe.Sighting{first, seen("a", "2", 7), seen("a", "3", 8)}))
	finished := first
	finished.Origin = dedupe.Finished(first.Origin)
	if got, err := store.Duplicates(t.Context(), []dedupe.Sighting{first, finished, other, seen("a", "3", 9)}); err != nil || !slices.Equal(got, []bool{true, false, false, false}) {
		t.Fatal(got, err)
	}
}

func TestPeekingMarksNothingAndOnlyARecordsOwnMarkIsTakenBack(t *testing.T) {
	store := dedupe.Store{Client: stack.Redis(t), Prefix: names.Prefix(stack.Prefix()), Window: time.Hour}
	_, err := store.Duplicates(t.Context(), []dedupe.Sighting{seen("a", "1", 0), seen("a", "2", 1), seen("a", "3", 2)})
	expect.NoError(t, err)
	expect.NoError(t, store.Unmark(t.Context(), []dedupe.Sighting{seen("a", "2", 7), seen("a", "3", 2)}))
	got, err := store.Peek(t.Context(), []dedupe.Sighting{seen("a", "1", 0), seen("a", "1", 5), seen("a", "2", 7), seen("a", "3", 8), seen("a", "3", 9)})
	expect.NoError(t, err)
	expect.Equal(t, "duplicates", fmt.Sprint(got), "[false true true false false]")
}
