package fanout

import (
	"testing"
	"time"

	"github.com/waybill-hq/waybill/test/expect"
)

func TestDeferredRoundsShareOnePaceAndOnlyWhileOthersHaveEvents(t *testing.T) {
	var shared pace
	now := time.Now()
	expect.Equal(t, "the rest of a partner who is alone", shared.restAfter(now, ownSteps), 0)
	shared.giveWay(now)
	first := shared.restAfter(now, ownSteps)
	if second := shared.restAfter(now, ownSteps); first <= 0 || second != 2*first {
		t.Errorf("two rounds at once rest for %s and %s", first, second)
	}
	expect.Equal(t, "the rest once the others have stopped", shared.restAfter(now.Add(giveWayFor), ownSteps), 0)
}
