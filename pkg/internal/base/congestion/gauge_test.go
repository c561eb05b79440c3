package congestion

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/waybill-hq/waybill/test/expect"
)

func TestRestsGrowWhileTimersAreLateAndShrinkWhileTheyAreNot(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		gauge := NewGauge()
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		go gauge.Run(ctx)
		for range 20 {
			gauge.observe(lateBy)
		}
		time.Sleep(time.Minute)
		expect.Equal(t, "a rest, with no probe since the late ones", gauge.Stretch(time.Second), MaxSlowdown*time.Second)
		time.Sleep(time.Second)
		expect.Equal(t, "a rest after a second of timely probes", gauge.Stretch(time.Second), time.Second)
	})
}
