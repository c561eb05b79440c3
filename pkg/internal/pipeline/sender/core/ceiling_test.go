package core_test

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/model/policy"
	"github.com/waybill-hq/waybill/pkg/internal/pipeline/sender/core"
	"github.com/waybill-hq/waybill/test/expect"
)

func TestCeilings(t *testing.T) {
	for name, each := range map[string]struct {
		here, elsewhere []int
		want            string
	}{
		"below the limit":              {[]int{50, 20}, []int{29}, "false 0 0"},
		"at the limit":                 {[]int{80, 20}, nil, "true 80 100"},
		"one long backlog":             {[]int{500, 20}, []int{10}, "true 70 90"},
		"the longest is elsewhere":     {[]int{20}, []int{500}, "true 80 20"},
		"two long ones, one in each":   {[]int{300, 10}, []int{200}, "true 45 55"},
		"more endpoints than are kept": {[]int{1, 1}, slices.Repeat([]int{1}, 200), "true 0 100"},
	} {
		got := core.Load{MaxWaiting: 100, Backlogs: map[int32][]int{3: each.here}}.Ceiling(each.elsewhere)
		expect.Equal(t, name, fmt.Sprint(got.Reached, got.Backlog, got.Here), each.want)
	}
}

func (r *rig) setCeilings(elsewhere ...int) {
	loads, _ := r.core.Loads(0)
	for _, load := range loads {
		r.core.SetCeiling(r.now, load.Ceiling(elsewhere))
	}
}

func (r *rig) paused(labels ...string) ids.Endpoint {
	id := r.endpoint("fgai", "")
	r.setStatus(id, policy.Paused)
	r.publish(id, labels...)
	return id
}

func TestBeyondMaxWaitingTheOldestOfTheLongestBacklogGo(t *testing.T) {
	r := newRig(t, core.Config{MaxWaiting: 6})
	short := r.paused("s1", "s2")
	long := r.paused("a1", "a2", "a3", "a4", "a5", "a6")
	r.partner = "other"
	r.paused("o1", "o2", "o3", "o4", "o5")
	r.setCeilings()
	r.run(time.Second)
	expect.Equal(t, "the cause", r.history[0].job.GiveUp, core.TooManyWaiting)
	r.expect("0s a1 expired", "0s a2 expired")
	expect.Equal(t, "limits reached", fmt.Sprint(r.reached), "map[acme max_waiting:true]")

	// An arrival pushes the oldest out at once, unless there is room again.
	r.publish(long, "a7")
	r.run(time.Second)
	r.setStatus(short, policy.Active)
	r.run(time.Second)
	r.publish(long, "a8", "a9")
	r.run(time.Second)
	r.expect("1s a3 expired", "2s s1 succeeded", "2s s2 succeeded")
}

func TestAnOutdatedCeilingCostsNothing(t *testing.T) {
	for name, outdate := range map[string]func(*rig, ids.Endpoint){
		"a higher limit": func(r *rig, id ids.Endpoint) {
			r.change(id, func(settings *delivery.Settings) { settings.MaxWaiting = 100 })
		},
		"time":              func(r *rig, _ ids.Endpoint) { r.run(5 * time.Second) },
		"another partition": func(r *rig, _ ids.Endpoint) { r.core.Claim(r.now, core.Restore(1, delivery.Ledger{})) },
	} {
		r := newRig(t, core.Config{MaxWaiting: 4})
		id := r.paused("a1", "a2")
		r.setCeilings(2)
		outdate(r, id)
		r.publish(id, "a3")
		r.run(time.Second)
		expect.Equal(t, "given up after "+name, len(r.take()), 0)
	}
}

func TestABacklogIsCutDownWhileRequestsHangOnAllOfItsPartnersShare(t *testing.T) {
	r := newRig(t, core.Config{MaxWaiting: 1000})
	r.answer = hang("x")
	longest := r.crowd("large", 40, 16, 900<<10)[0]
	r.run(2 * time.Second)
	r.publish(longest, documents("x", 600)...)
	r.setCeilings()
	r.run(time.Second)
	expect.Equal(t, "pending", r.core.Census().Pending, 1000)
}
