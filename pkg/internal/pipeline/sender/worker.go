package sender

import (
	"context"
	"errors"
	"net/http"
	"time"

	"go.uber.org/zap"
	"golang.org/x/time/rate"

	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/pipeline/sender/attempt"
	"github.com/waybill-hq/waybill/pkg/internal/pipeline/sender/core"
	"github.com/waybill-hq/waybill/pkg/internal/store/payload"
	"github.com/waybill-hq/waybill/pkg/internal/store/record"
)

// task follows a job from its worker through the loop to the journal.
type task struct {
	job *core.Job
	// payload is the record's value and delivery its decoded form. Both are nil if Kafka no longer has the record.
	// After the job, only a dead letter keeps the payload and the event's data.
	payload  []byte
	delivery *delivery.Delivery
	result   attempt.Result
	entry    *core.Entry
}

func (t *task) place() payload.Place {
	return payload.Place{Partition: t.job.Partition, Offset: t.job.Offset}
}

// worker performs jobs. It is safe for concurrent use.
type worker struct {
	Role
	payloads *payload.Store
	stalls   *stalls
	loop     questions
	// warning keeps a fault of ours from costing a log line for every job.
	warning rate.Sometimes
}

func newWorker(role Role, payloads *payload.Store, stalled *stalls, loop questions) *worker {
	return &worker{Role: role, payloads: payloads, stalls: stalled, loop: loop, warning: rate.Sometimes{Interval: 10 * time.Second}}
}

// perform fills in the task's result. One that it leaves alone means core.NotStarted, and the job comes again.
func (w *worker) perform(ctx context.Context, current *task) {
	started := time.Now()
	loaded, err := w.payloads.TakeFor(ctx, current.job.PartnerID, current.place(), func() []payload.Neighbour { return w.loop.neighbours(ctx, current.job) })
	var decoded *delivery.Delivery
	if err == nil {
		// It was a delivery when it was first read. Anything else means that the log was rewritten.
		if decoded, err = record.DecodeDelivery(loaded); err != nil || decoded.Endpoint != current.job.Endpoint {
			err = payload.ErrGone
		}
	}
	switch {
	case errors.Is(err, payload.ErrGone):
		current.result.Kind, current.result.Error = core.Missing, err.Error()
		w.stalls.passed(current.job)
		return
	case err != nil:
		w.warning.Do(func() { w.Logger.Warn("sending waits: could not read a delivery from Kafka", zap.Error(err)) })
		w.stalls.failed(current.job, started, unreadableCause, err)
		return
	}
	current.payload, current.delivery = loaded, decoded
	if current.job.SizeUnknown {
		w.loop.tellSize(ctx, current.job, len(loaded))
	}
	if current.job.GiveUp != "" {
		current.result.Kind, current.result.Error = core.Loaded, string(current.job.GiveUp)
		w.stalls.passed(current.job)
		return
	}
	target := w.Registry.Target(current.job.Endpoint)
	switch {
	case target.Settings().Policy == nil:
		// The endpoint was deleted or became unreadable since the job began.
	case target.Poll:
		// It was written while the endpoint was paused or had a URL, and is in its feed now.
		current.result.Kind, current.result.Status = core.Answered, http.StatusOK
	default:
		current.result = w.Attempts.Make(ctx, current.job, target, decoded)
	}
	if cause := current.result.Error; current.result.Kind == core.Blocked {
		w.warning.Do(func() { w.Logger.Warn("sending waits: " + cause) })
		w.stalls.failed(current.job, started, cause, nil)
	} else {
		w.stalls.passed(current.job)
	}
	if current.result.Kind != core.Answered || !target.Rules.Succeeds(current.result.Status) {
		// A retry will need it.
		w.payloads.Offer(current.job.PartnerID, current.place(), loaded)
	}
}
