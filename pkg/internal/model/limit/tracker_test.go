package limit_test

import (
	"strconv"
	"testing"
	"testing/synctest"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/model/limit"
	"github.com/waybill-hq/waybill/test/expect"
)

func TestHitsAreBoundedAndEnd(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var tracker limit.Tracker
		for index := range 2 * limit.MaxTracked {
			tracker.Reached("p"+strconv.Itoa(index), limit.MaxWaiting)
		}
		expect.Equal(t, "hits", len(tracker.Recent()), limit.MaxTracked)
		time.Sleep(limit.Lasts / 2)
		tracker.Reached("p7", limit.MaxWaiting)
		renewed := time.Now()
		time.Sleep(limit.Lasts / 2)
		if got := tracker.Recent(); len(got) != 1 || got[0] != (limit.Hit{PartnerID: "p7", Limit: limit.MaxWaiting, At: renewed}) {
			t.Errorf("a minute later: %v", got)
		}
	})
}
