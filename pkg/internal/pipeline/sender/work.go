package sender

import (
	"errors"
	"net/http"

	"go.uber.org/zap"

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
	payload  []byte
	delivery *delivery.Delivery
	result   attempt.Result
	entry    *core.Entry
}

func (t *task) place() payload.Place {
	return payload.Place{Partition: t.job.Partition, Offset: t.job.Offset}
}

// work runs jobs until it gets a nil one. Workers are kept because a new goroutine must first grow its stack.
func (l *loop) work() {
	for job := range l.jobs {
		if job == nil {
			return
		}
		current := &task{job: job}
		l.perform(current)
		select {
		case l.finished <- current:
		case <-l.working.Done():
			return
		}
	}
}

func (s *session) perform(current *task) {
	loaded, err := s.payloads.Take(s.working, current.place())
	var decoded *delivery.Delivery
	if err == nil {
		// It was a delivery when it was first read. Anything else means that the log was rewritten.
		if decoded, err = record.DecodeDelivery(loaded); err != nil || decoded.Endpoint != current.job.Endpoint {
			err = payload.ErrGone
		}
	}
	switch {
	case errors.Is(err, payload.ErrGone):
		current.result.Ending, current.result.Error = core.Missing, err.Error()
		return
	case err != nil:
		s.readWarning.Do(func() { s.Logger.Warn("sending waits: could not read a delivery from Kafka", zap.Error(err)) })
		return
	}
	current.payload, current.delivery = loaded, decoded
	if current.job.GiveUp != "" {
		current.result.Ending, current.result.Error = core.Loaded, string(current.job.GiveUp)
		return
	}
	switch target := s.Registry.Target(current.job.Endpoint); {
	case target.Settings().Policy == nil:
	case target.Poll:
		// It was written while the endpoint was paused or had a URL, and is in its feed now.
		current.result.Ending, current.result.Status = core.Answered, http.StatusOK
	default:
		current.result = s.Attempts.Make(s.working, current.job, target, decoded)
	}
	if current.result.Status/100 != 2 {
		s.payloads.Put(current.place(), loaded)
	}
}
