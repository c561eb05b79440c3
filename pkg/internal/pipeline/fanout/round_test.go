package fanout

import (
	"bytes"
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/twmb/franz-go/pkg/kgo"
	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/waybill-hq/waybill/pkg/internal/model/catalog"
	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/model/limit"
	"github.com/waybill-hq/waybill/pkg/internal/store/names"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
	"github.com/waybill-hq/waybill/pkg/internal/store/storetest"
	"github.com/waybill-hq/waybill/test/expect"
)

// stall holds up whoever writes a delivery for the partner "heavy", until it is released.
type stall struct {
	reached, released    chan struct{}
	reach, release, stop func()
	limits               limit.Tracker
	// stopping is closed once the role has been told to stop.
	stopping chan struct{}
}

func (s *stall) OnProduceRecordBuffered(written *kgo.Record) {
	if bytes.Contains(written.Value, []byte("heavy")) {
		s.reach()
		<-s.released
	}
}

// startStalled runs a role whose writes for the partner "heavy" stall.
func startStalled(t *testing.T, installed *storetest.Installation) *stall {
	held := &stall{reached: make(chan struct{}), released: make(chan struct{}), stopping: make(chan struct{})}
	held.reach, held.release = sync.OnceFunc(func() { close(held.reached) }), sync.OnceFunc(func() { close(held.released) })
	role := newRole(installed)
	role.Cluster.Access = []kgo.Opt{kgo.WithHooks(held)}
	role.Limits = &held.limits
	held.stop = installed.Start(func(ctx context.Context) error {
		context.AfterFunc(ctx, func() { close(held.stopping) })
		return role.Run(ctx)
	})
	t.Cleanup(held.release)
	return held
}

// expectNoneDropped checks deliveries by the sender's rule, which drops one that is repeated or has been overtaken.
func expectNoneDropped(t *testing.T, installed *storetest.Installation, written []*delivery.Delivery) {
	t.Helper()
	var watermarks [storetest.Partitions]delivery.Watermarks
	for index := range watermarks {
		watermarks[index] = delivery.Watermarks{}
	}
	for _, each := range written {
		if !watermarks[installed.Registry.Target(each.Endpoint).Partition].Advance(each.Watermark()) {
			t.Fatalf("the sender would drop event %s for %s", each.Event.ID, each.Endpoint)
		}
	}
}

func TestAHeavyEventHoldsUpOnlyItsOwnInputPartition(t *testing.T) {
	t.Parallel()
	for name, load := range map[string]struct {
		endpoints            int
		filter, schema, data string
	}{
		"a large event":              {2, "", "", padded(100_000)},
		"many endpoints":             {300, "", "", padded(1000)},
		"a costly filter":            {1, "all(data.ids, #*#+#*#+#*#+#*#+#*#+#*# >= 0)", "", numbers(2000)},
		"many values under a schema": {1, "", `{"properties":{"ids":{"items":{"type":"integer"}}}}`, numbers(2000)},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			installed := storetest.Install(t)
			light, endpoints := storetest.NewEndpoint("light", nowhere), endpointsOf("heavy", load.endpoints, 0)
			endpoints[0].Filter = load.filter
			installed.Put(append(endpoints, light)...)
			expect.NoError(t, installed.Registry.Update(t.Context(), func(change *registry.Change) error {
				if load.schema != "" {
					change.PutEventType(catalog.EventType{Name: "order.changed", Schema: []byte(load.schema)})
				}
				return nil
			}))
			held := startStalled(t, installed)
			installed.Write(eventOn(installed, 0, "light", "ahead", `{}`), eventOn(installed, 0, "heavy", "1", load.data), eventOn(installed, 0, "light", "behind", `{}`))
			<-held.reached
			installed.Write(eventOn(installed, 1, "light", "beside", `{}`), eventOn(installed, 0, "light", "later", `{}`))
			expect.Equal(t, "while the heavy event stalls", eventsAt(light, deliveries(t, installed, 2)), "ahead beside")

			held.release()
			written := deliveries(t, installed, 4+load.endpoints)
			expect.Equal(t, "in the end", eventsAt(light, written), "ahead beside behind later")
			expectNoneDropped(t, installed, written)
		})
	}
}

func TestDeliveriesKeepTheirOrderAcrossSharedRoundsOwnRoundsAndTurns(t *testing.T) {
	t.Parallel()
	installed := storetest.Install(t)
	installed.Put(slices.Concat(endpointsOf("light", 1, 0), endpointsOf("heavy", 4, 0), endpointsOf("heavy", 4, 1))...)
	installed.Start(newRole(installed).Run)
	var events []*kgo.Record
	copies := 0
	for index := range 200 {
		partnerID, data, endpoints := "light", `{}`, 1
		if index%45 == 0 {
			// Its copies take more than one write.
			partnerID, data, endpoints = "heavy", padded(maxBufferBytes/6), 8
		}
		events, copies = append(events, eventOn(installed, int32(index%storetest.Partitions), partnerID, strconv.Itoa(index), data)), copies+endpoints
	}
	installed.Write(events...)
	expectNoneDropped(t, installed, deliveries(t, installed, copies))
}

func TestAHandoverWaitsForTheRoundsUnderWayAndRepeatsNothing(t *testing.T) {
	t.Parallel()
	installed := storetest.Install(t)
	installed.Put(append(endpointsOf("heavy", 3, 0), storetest.NewEndpoint("light", nowhere))...)
	publish := func(partnerID, id, data string) {
		installed.Write(eventOn(installed, 0, partnerID, id+"-0", data), eventOn(installed, 1, partnerID, id+"-1", data))
	}
	// They come in one fetch, so the round that stalls has both partitions.
	publish("heavy", "stalled", `{}`)
	held := startStalled(t, installed)
	<-held.reached
	publish("light", "waiting", `{}`)

	stopSecond := installed.Start(newRole(installed).Run)
	admin, err := installed.Cluster.Admin()
	expect.NoError(t, err)
	defer admin.Close()
	group := installed.Cluster.Prefix.Group(names.FanoutGroup)
	awaitGroup := func(want string) {
		expect.Eventually(t, want, func() (string, bool) {
			described, _ := admin.DescribeGroups(t.Context(), group)
			seen := fmt.Sprintf("%s, %d members, %d partitions", described[group].State, len(described[group].Members),
				len(described.AssignedPartitions()[installed.Cluster.Prefix.Topic(names.Events)]))
			return seen, strings.HasPrefix(seen, want)
		})
	}
	awaitGroup("Stable, 2 members")
	held.release()
	awaitGroup("Stable, 2 members, 2 partitions")
	publish("light", "last", `{}`)
	deliveries(t, installed, 10)
	stopSecond()
	written := deliveries(t, installed, 10)
	expect.Equal(t, "deliveries", len(written), 10)
	expectNoneDropped(t, installed, written)
}

func TestFiltersBeyondTheirStepsDeliverAndNameTheLimitAndAreLoggedOnce(t *testing.T) {
	t.Parallel()
	installed := storetest.Install(t)
	// Each takes more than half of an event's steps, and is false.
	endpoints := endpointsOf("acme", 3, 0)
	slices.SortFunc(endpoints, func(first, second registry.Endpoint) int { return first.ID.Compare(second.ID) })
	for index := range endpoints {
		endpoints[index].Filter = fmt.Sprintf("any(data.ids, # == -%d)", 1+index)
	}
	installed.Put(endpoints...)
	role := newRole(installed)
	core, logged := observer.New(zap.WarnLevel)
	role.Logger, role.Limits = zap.New(core), &limit.Tracker{}
	installed.Start(role.Run)

	installed.Write(eventOn(installed, 0, "acme", "short", numbers(100)), eventOn(installed, 0, "acme", "long", numbers(30_000)))
	written := deliveries(t, installed, 2)
	for index, want := range []string{"", "long", "long"} {
		expect.Equal(t, "events", eventsAt(endpoints[index], written), want)
	}
	noted := expect.Eventually(t, "the endpoint's filter_error", func() (*registry.FilterFailure, bool) {
		failure, _ := installed.Registry.FilterFailure(t.Context(), endpoints[2].Route)
		return failure, failure != nil
	})
	expect.Contains(t, noted.Error, string(limit.FilterSteps))
	expect.Contains(t, fmt.Sprint(role.Limits.Recent()), "acme "+string(limit.FilterSteps))
	expect.Equal(t, "warnings", logged.FilterMessageSnippet("a filter failed").Len(), 1)
}
