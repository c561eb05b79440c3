package fanout

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/waybill-hq/waybill/pkg/internal/store/names"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
	"github.com/waybill-hq/waybill/pkg/internal/store/storetest"
	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/harness"
)

// eventOn is an event for a chosen input partition.
func eventOn(installed *storetest.Installation, partition int32, partnerID, id, data string) *kgo.Record {
	made := harness.Event(partnerID, "d", id, data)
	made.Topic, made.Partition = installed.Cluster.Prefix.Topic(names.Events), partition
	return made
}

func endpointsOf(partnerID string, count int, partition int32) (endpoints []registry.Endpoint) {
	for range count {
		endpoint := storetest.NewEndpoint(partnerID, nowhere)
		endpoint.Partition = partition
		endpoints = append(endpoints, endpoint)
	}
	return endpoints
}

func padded(bytes int) string { return `{"padding":"` + strings.Repeat("x", bytes) + `"}` }

// numbers is data with a list of ids, in no order.
func numbers(count int) string {
	var list []string
	for _, id := range rand.Perm(count) {
		list = append(list, strconv.Itoa(id))
	}
	return `{"ids":[` + strings.Join(list, ",") + `]}`
}

// watch returns a function that waits for the next deliveries on a partition.
func watch(b *testing.B, installed *storetest.Installation, partition int32) (await func(count int)) {
	from := map[string]map[int32]kgo.Offset{installed.Cluster.Prefix.Topic(names.Deliveries): {partition: kgo.NewOffset().AtStart()}}
	client, err := installed.Cluster.Client(kgo.ConsumePartitions(from))
	expect.NoError(b, err)
	b.Cleanup(client.Close)
	return func(count int) {
		ctx, cancel := context.WithTimeout(b.Context(), time.Minute)
		defer cancel()
		for count > 0 {
			count -= client.PollRecords(ctx, count).NumRecords()
			expect.NoError(b, ctx.Err())
		}
	}
}

// BenchmarkBesideANeighbour times a light partner's events, 200 a second, from their publishing until they can be read as deliveries.
// Run it with -benchtime 500x, since the embedded Kafka keeps all that the neighbour writes in memory.
func BenchmarkBesideANeighbour(b *testing.B) {
	for _, load := range []struct {
		name, filter, data string
		endpoints          int
		every              time.Duration
	}{
		{"alone", "", `{}`, 1, time.Minute},
		{"200 filters", strings.Repeat("-1 in data.ids || ", 27) + "-%d in data.ids", numbers(20_000), 200, 200 * time.Millisecond},
		{"40 copies of 900 KB", "", numbers(140_000), 40, 500 * time.Millisecond},
		{"1000 endpoints", "", padded(1000), 1000, 50 * time.Millisecond},
	} {
		for partition, place := range []string{"same partition", "other partition"} {
			b.Run(load.name+", "+place, func(b *testing.B) {
				installed := storetest.Install(b)
				endpoints := endpointsOf("heavy", load.endpoints, 1)
				for index := 0; load.filter != "" && index < len(endpoints); index++ {
					endpoints[index].Filter = fmt.Sprintf(load.filter, 1+index)
				}
				installed.Put(append(endpoints, storetest.NewEndpoint("light", nowhere))...)
				installed.Start(newRole(installed).Run)
				publisher, err := installed.Cluster.Producer()
				expect.NoError(b, err)
				defer publisher.Close()
				await, latencies := watch(b, installed, 0), []time.Duration(nil)
				send := func(id string) {
					expect.NoError(b, publisher.Write(b.Context(), []*kgo.Record{eventOn(installed, 0, "light", id, padded(1000))}))
					await(1)
				}
				send("first")
				defer installed.Start(func(ctx context.Context) error {
					neighbour, err := installed.Cluster.Producer()
					if err != nil {
						return err
					}
					defer neighbour.Close()
					for id, ticks := 0, time.Tick(load.every); err == nil && ctx.Err() == nil; id++ {
						select {
						case <-ticks:
							err = neighbour.Write(ctx, []*kgo.Record{eventOn(installed, int32(partition), "heavy", strconv.Itoa(id), load.data)})
						case <-ctx.Done():
						}
					}
					return err
				})()
				for ticks := time.Tick(5 * time.Millisecond); b.Loop(); {
					<-ticks
					started := time.Now()
					send(strconv.Itoa(len(latencies)))
					latencies = append(latencies, time.Since(started))
				}
				slices.Sort(latencies)
				for name, rank := range map[string]int{"p50-ms": len(latencies) / 2, "p99-ms": len(latencies) * 99 / 100, "max-ms": len(latencies) - 1} {
					b.ReportMetric(latencies[rank].Seconds()*1000, name)
				}
			})
		}
	}
}

// BenchmarkABacklog times the deliveries of events that all wait on one input partition, or on every one.
func BenchmarkABacklog(b *testing.B) {
	for _, load := range []struct{ partitions, events, endpoints, bytes int }{
		{storetest.Partitions, 20_000, 1, 1000}, {1, 20_000, 1, 1000}, {1, 2000, 20, 1000}, {1, 50, 1000, 1000}, {1, 100, 1, 900_000},
	} {
		b.Run(fmt.Sprintf("%+v", load), func(b *testing.B) {
			installed := storetest.Install(b)
			installed.Put(endpointsOf("acme", load.endpoints, 0)...)
			installed.Start(newRole(installed).Run)
			await, data, published := watch(b, installed, 0), padded(load.bytes), 0
			installed.Write(eventOn(installed, 0, "acme", "first", data))
			await(load.endpoints)
			for b.Loop() {
				var events []*kgo.Record
				for range load.events {
					published++
					events = append(events, eventOn(installed, int32(published%load.partitions), "acme", strconv.Itoa(published), data))
				}
				installed.Write(events...)
				await(load.events * load.endpoints)
			}
			b.ReportMetric(float64(published*load.endpoints)/b.Elapsed().Seconds(), "deliveries/s")
		})
	}
}
