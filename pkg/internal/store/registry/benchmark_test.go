//go:build full

package registry_test

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/model/profile"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
	"github.com/waybill-hq/waybill/pkg/internal/store/storetest"
	"github.com/waybill-hq/waybill/test/expect"
)

// BenchmarkAReaderBesideALoopOfChanges has 100 partners with 1,000 endpoints each. One of them has client certificates and changes
// something in a loop, while a reader looks up the others' endpoints. It needs a real Redis, since the embedded one sorts all fields at each read.
func BenchmarkAReaderBesideALoopOfChanges(b *testing.B) {
	const partners, endpointsOfEach = 100, 1000
	r, certificate := newRig(b), newCertificate(b)
	var neighbours []ids.Endpoint
	for number := range partners - 1 {
		r.change(func(change *registry.Change) {
			partner := registry.Partner{ID: fmt.Sprint("p", number), Profile: profile.Default}
			change.PutPartner(partner)
			for range endpointsOfEach {
				endpoint := storetest.NewEndpoint(partner.ID, "https://hooks.example/")
				change.PutEndpoint(endpoint)
				neighbours = append(neighbours, endpoint.ID)
			}
		})
	}
	busy := registry.Partner{ID: "busy", Profile: profile.Default}
	r.change(func(change *registry.Change) {
		change.PutPartner(busy)
		for range endpointsOfEach {
			change.PutEndpoint(costlyEndpoint(busy.ID, certificate))
		}
	})

	for _, loop := range []struct {
		name   string
		decide func(change *registry.Change, round int64)
	}{
		{"nothing", nil},
		{"contacts", func(change *registry.Change, round int64) {
			busy.Alerts.OnFailure.Emails = []string{fmt.Sprintf("oncall%d@example.com", round)}
			change.PutPartner(busy)
		}},
		{"one endpoint", func(change *registry.Change, round int64) {
			endpoint := r.TargetsOf(busy.ID)[round%endpointsOfEach].Endpoint
			endpoint.Activation++
			change.PutEndpoint(endpoint)
		}},
		{"all its endpoints", func(change *registry.Change, _ int64) {
			busy.MaxWaiting++
			change.PutPartner(busy)
		}},
	} {
		b.Run(loop.name, func(b *testing.B) {
			ctx, stop := context.WithCancel(b.Context())
			var changing sync.WaitGroup
			var changes atomic.Int64
			changing.Go(func() {
				for loop.decide != nil && ctx.Err() == nil {
					err := r.Update(b.Context(), func(change *registry.Change) error { loop.decide(change, changes.Add(1)); return nil })
					expect.Equal(b, "the update's error", err, nil)
				}
			})
			var waits []time.Duration
			for index := 0; b.Loop(); index++ {
				began := time.Now()
				target := r.Target(neighbours[index*7919%len(neighbours)])
				waits = append(waits, time.Since(began))
				if target == nil {
					b.Fatal("an endpoint is missing")
				}
			}
			stop()
			changing.Wait()
			slices.Sort(waits)
			b.ReportMetric(float64(waits[len(waits)/2]), "p50-ns")
			b.ReportMetric(float64(waits[len(waits)*999/1000]), "p99.9-ns")
			b.ReportMetric(float64(changes.Load())/b.Elapsed().Seconds(), "changes/s")
		})
	}
}
