package core_test

import (
	"testing"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/model/policy"
	"github.com/waybill-hq/waybill/pkg/internal/pipeline/sender/core"
)

// instant is a core whose receivers, Kafka and ledger answer at once.
type instant struct {
	*core.Core
	journal  *core.Journal[*core.Job]
	settings delivery.Settings
	now      time.Time
}

func newInstant(status policy.Status) *instant {
	made := &instant{now: epoch, settings: delivery.Settings{Policy: new(policy.Resolve()), Status: status, StatusSince: epoch, Activation: 1}}
	made.Core = core.New(core.Config{
		MaxInFlight: 1024, MaxInFlightBytes: 256 << 20, Lookup: func(ids.Endpoint) delivery.Settings { return made.settings },
		RunQueue: func() core.RunQueue { return core.RunQueue{Cores: 1000} },
	})
	made.journal = core.NewJournal[*core.Job](made.Core)
	return made
}

func (i *instant) drain() (sent int) {
	for busy := true; busy; {
		jobs := i.Jobs(i.now)
		for _, job := range jobs {
			i.journal.Finish(i.now, job, status(200), job)
		}
		// This is as long as a result waits for others.
		i.now = i.now.Add(5 * time.Millisecond)
		for len(i.journal.Round(i.now)) > 0 {
			i.journal.Acknowledged()
		}
		writes := i.Writes(i.now)
		for _, write := range writes {
			i.Saved(i.now, write, delivery.Applied)
		}
		sent, busy = sent+len(jobs), len(jobs)+len(writes) > 0
	}
	return sent
}

func pointerAt(offset, endpoints int64) delivery.Pointer {
	return delivery.Pointer{Offset: offset, Endpoint: ids.Endpoint{byte(offset % endpoints)}, Document: uint64(offset + 1), Created: epoch.UnixMilli()}
}

// BenchmarkDelivery takes deliveries for 20 endpoints from reading to the ledger, 500 at a time.
func BenchmarkDelivery(b *testing.B) {
	sender := newInstant(policy.Active)
	sender.Claim(epoch, core.Restore(0, delivery.Ledger{}))
	b.ReportAllocs()
	for offset := int64(0); b.Loop(); offset++ {
		sender.Read(sender.now, core.Arrival{Pointer: pointerAt(offset, 20), Size: 500, Watermark: delivery.Watermark{Offset: offset}})
		if offset%500 == 499 {
			sender.drain()
		}
	}
}
