package fanout

import (
	"fmt"
	"slices"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/waybill-hq/waybill/pkg/event"
	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/model/limit"
	"github.com/waybill-hq/waybill/pkg/internal/store/dedupe"
	"github.com/waybill-hq/waybill/pkg/internal/store/names"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
	"github.com/waybill-hq/waybill/pkg/internal/store/storetest"
	"github.com/waybill-hq/waybill/test/expect"
)

// accepted leaves out what the sender drops as repeats.
func accepted(written []*delivery.Delivery) []*delivery.Delivery {
	watermarks := delivery.Watermarks{}
	return slices.DeleteFunc(slices.Clone(written), func(each *delivery.Delivery) bool { return !watermarks.Advance(each.Watermark()) })
}

// contest is an installation whose partners "light" and "heavy" share an input partition, and a partition of deliveries.
type contest struct {
	*storetest.Installation
	t     *testing.T
	light registry.Endpoint
	heavy []registry.Endpoint
	admin *kadm.Client
}

func newContest(t *testing.T, heavyEndpoints int) *contest {
	t.Helper()
	c := &contest{Installation: storetest.Install(t), t: t, light: storetest.NewEndpoint("light", nowhere), heavy: endpointsOf("heavy", heavyEndpoints, 0)}
	c.Put(append(slices.Clone(c.heavy), c.light)...)
	var err error
	c.admin, err = c.Cluster.Admin()
	expect.NoError(t, err)
	t.Cleanup(c.admin.Close)
	return c
}

func (c *contest) event(partnerID, id, data string) *kgo.Record {
	return eventOn(c.Installation, 0, partnerID, id, data)
}

// warmUp takes offset 0. Nothing overtakes among the records that a new installation finds at its first fetch.
func (c *contest) warmUp() {
	c.Write(c.event("light", "first", `{}`))
	deliveries(c.t, c.Installation, 1)
}

func (c *contest) awaitCommitted(want int64) {
	c.t.Helper()
	expect.Eventually(c.t, fmt.Sprint("the committed offset ", want), func() (int64, bool) {
		offsets, _ := c.admin.FetchOffsets(c.t.Context(), c.Cluster.Prefix.Group(names.FanoutGroup))
		committed, _ := offsets.Lookup(c.Cluster.Prefix.Topic(names.Events), 0)
		return committed.At, committed.At == want
	})
}

func TestOtherPartnersOvertakeACostlyEventAndItsOwnPartnerDoesNot(t *testing.T) {
	t.Parallel()
	const endpoints = 5
	c := newContest(t, endpoints)
	held := startStalled(t, c.Installation)
	c.warmUp()
	c.Write(c.event("heavy", "large", padded(600_000)), c.event("light", "behind", `{}`), c.event("heavy", "small", `{}`))
	<-held.reached
	c.Write(c.event("light", "later", `{}`))
	expect.Equal(t, "while the large event stalls", eventsAt(c.light, deliveries(t, c.Installation, 3)), "first behind later")
	c.awaitCommitted(1)
	expect.Contains(t, fmt.Sprint(held.limits.Recent()), "heavy "+string(limit.FanoutTurns))

	held.release()
	c.awaitCommitted(5)
	c.Write(c.event("light", "last", `{}`))
	written := deliveries(t, c.Installation, 4+2*endpoints)
	expectNoneDropped(t, c.Installation, written)
	expect.Equal(t, "the costly partner's events", eventsAt(c.heavy[0], written), "large small")
	expect.Equal(t, "the source, once the line is empty", written[len(written)-1].Origin.Partition, 0)
}

func TestManyEventsForManyEndpointsAreDeferredToo(t *testing.T) {
	t.Parallel()
	const endpoints, events = 100, 40
	c := newContest(t, endpoints)
	role := newRole(c.Installation)
	role.Limits = &limit.Tracker{}
	c.Start(role.Run)
	c.warmUp()
	var burst []*kgo.Record
	for index := range events {
		burst = append(burst, c.event("heavy", strconv.Itoa(index), padded(1000)))
	}
	c.Write(append(burst, c.event("light", "behind", `{}`))...)
	written := deliveries(t, c.Installation, 2+endpoints*events)
	expectNoneDropped(t, c.Installation, written)
	expect.Equal(t, "the partner of the last delivery", written[len(written)-1].Event.PartnerID, "heavy")
	expect.Contains(t, fmt.Sprint(role.Limits.Recent()), "heavy "+string(limit.FanoutTurns))
}

// The group's offset stays behind what has overtaken, so the next owner reads that again.
func TestWhatHasOvertakenIsNotRepeatedWhileRedisKnowsItsStreamOrItsMark(t *testing.T) {
	t.Parallel()
	for name, forgotten := range map[string][]string{"its stream": {"*{seen.*"}, "its mark": {"*:decided", "*:runs:*"}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			const endpoints = 5
			c := newContest(t, endpoints)
			held := startStalled(t, c.Installation)
			c.warmUp()
			c.Write(c.event("heavy", "large", padded(600_000)), c.event("light", "a", `{}`), c.event("light", "b", `{}`))
			deliveries(t, c.Installation, 3)
			held.release()
			c.awaitCommitted(4)
			held.stop()

			for _, pattern := range forgotten {
				keys := c.Redis.Keys(t.Context(), string(c.Cluster.Prefix)+":"+pattern).Val()
				expect.NoError(t, c.Redis.Del(t.Context(), keys...).Err())
			}
			rewound := kadm.Offsets{}
			rewound.AddOffset(c.Cluster.Prefix.Topic(names.Events), 0, 1, -1)
			expect.NoError(t, c.admin.CommitAllOffsets(t.Context(), c.Cluster.Prefix.Group(names.FanoutGroup), rewound))
			c.Start(newRole(c.Installation).Run)
			c.Write(c.event("light", "last", `{}`))
			c.awaitCommitted(5)
			ends, err := c.admin.ListEndOffsets(t.Context(), c.Cluster.Prefix.Topic(names.Deliveries))
			expect.NoError(t, err)
			written := accepted(deliveries(t, c.Installation, int(ends[c.Cluster.Prefix.Topic(names.Deliveries)][0].Offset)))
			expect.Equal(t, "the light partner's", eventsAt(c.light, written), "first a b last")
			expect.Equal(t, "the costly partner's", eventsAt(c.heavy[0], written), "large")
		})
	}
}

// Release 0.2.0 reads under another id on a broker without topic ids, and so does this one after a log has lost its tail.
func TestACleanStopLeavesNoMarkOnAnEventThatIsNotWrittenWhole(t *testing.T) {
	t.Parallel()
	c := newContest(t, 200)
	held := startStalled(t, c.Installation)
	c.warmUp()
	c.Write(c.event("heavy", "begun", padded(600_000)))
	<-held.reached
	c.Write(c.event("heavy", "waiting", padded(600_000)), c.event("light", "written", `{}`))
	deliveries(t, c.Installation, 2)
	var stopping sync.WaitGroup
	stopping.Go(held.stop)
	<-held.stopping
	held.release()
	stopping.Wait()

	marked, err := newRole(c.Installation).Dedupe.Peek(t.Context(), []dedupe.Sighting{
		{PartnerID: "heavy", EventID: "begun"}, {PartnerID: "heavy", EventID: "waiting"}, {PartnerID: "light", EventID: "written"},
	})
	expect.NoError(t, err)
	expect.Equal(t, "marks", fmt.Sprint(marked), "[false false true]")
}

func TestAProducersRepeatOfADeferredEventIsADuplicate(t *testing.T) {
	t.Parallel()
	const endpoints = 5
	c := newContest(t, endpoints)
	c.Start(newRole(c.Installation).Run)
	c.warmUp()
	for range 2 {
		c.Write(c.event("heavy", "large", padded(600_000)), c.event("heavy", "small", `{}`), c.event("light", "a", `{}`), c.event("light", "a", `{}`))
	}
	c.Write(c.event("heavy", "last", `{}`), c.event("light", "last", `{}`))
	written := deliveries(t, c.Installation, 3+3*endpoints)
	expect.Equal(t, "the costly partner's", eventsAt(c.heavy[0], written), "large small last")
	expect.Equal(t, "the light partner's", eventsAt(c.light, written), "first a last")
}

func TestNothingOnTheZeroStreamPassesAnEventThatWaitsOnAnother(t *testing.T) {
	t.Parallel()
	line := NewLine(0)
	arrival := func(partnerID string, stream delivery.Stream) *Arrival {
		return &Arrival{Event: event.Event{PartnerID: partnerID}, Record: &kgo.Record{}, Stream: stream, Costly: partnerID == "heavy", Line: line}
	}
	expect.Equal(t, "the costly event waits", line.holdBack(arrival("heavy", delivery.Stream{1})), true)
	wish := Router{NewStream: delivery.NewStream}.propose([]Arrival{*arrival("light", inOrder)}, []verdict{fresh}, time.Now())
	expect.Equal(t, "runs proposed for the next", len(wish.Runs), 1)
	expect.Equal(t, "it waits on that run's stream", line.holdBack(arrival("light", wish.Runs[0].Stream)), false)
	expect.Equal(t, "it waits on the zero stream", line.holdBack(arrival("light", inOrder)), true)
}
