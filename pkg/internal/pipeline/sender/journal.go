package sender

import (
	"context"
	"fmt"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"
	"go.uber.org/zap"
	"golang.org/x/time/rate"

	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/pipeline/sender/core"
	"github.com/waybill-hq/waybill/pkg/internal/store/kafka"
	"github.com/waybill-hq/waybill/pkg/internal/store/names"
	"github.com/waybill-hq/waybill/pkg/internal/store/record"
)

type note = core.Note[*task]

// journalWriter writes each round of notes to Kafka. The core's journal decides what goes in which round.
// Only one round is under way at a time, so neither channel is ever full.
type journalWriter struct {
	Role
	rounds       chan []note
	acknowledged chan struct{}
	// letterLines limits the log's lines about dead letters, since one partner can cause millions. unlogged counts those left out since the last.
	letterLines *rate.Limiter
	unlogged    int
}

const letterLinesPerSecond, letterLinesAtOnce = 10, 200

func newJournalWriter(role Role) *journalWriter {
	return &journalWriter{Role: role, rounds: make(chan []note, 1), acknowledged: make(chan struct{}, 1), letterLines: rate.NewLimiter(letterLinesPerSecond, letterLinesAtOnce)}
}

func (j *journalWriter) run(ctx context.Context) {
	producer := kafka.RenewingProducer{Cluster: j.Cluster}
	defer producer.Close()
	for {
		select {
		case <-ctx.Done():
			return
		case notes := <-j.rounds:
			if !persist(ctx, j.Logger, "write to Kafka", func() error { return producer.Write(ctx, j.records(notes)) }) {
				return
			}
			if notes[0].Kind == core.OutcomeNote {
				j.observe(notes)
			}
			j.acknowledged <- struct{}{}
		}
	}
}

func (j *journalWriter) records(notes []note) []*kgo.Record {
	records, now := make([]*kgo.Record, 0, len(notes)), time.Now()
	for _, each := range notes {
		switch of := each.Subject; each.Kind {
		case core.OutcomeNote:
			records = append(records, j.outcome(of, now))
		case core.RetryNote:
			records = append(records, j.retry(of))
		case core.DeadLetterNote:
			records = append(records, j.deadLetter(of, now)...)
		case core.FailureNote:
			records = append(records, j.alert(of, record.AlertFailure, "", now))
		case core.RecoveryNote:
			records = append(records, j.alert(of, record.AlertRecovery, "", now))
		case core.DeactivationNote:
			records = append(records, j.alert(of, record.AlertDeactivation, string(of.entry.Deactivated), now))
		}
	}
	return records
}

func (j *journalWriter) retry(of *task) *kgo.Record {
	retry := record.Retry{
		Delivery: of.delivery.ID, Endpoint: of.job.Endpoint, EventID: of.delivery.Event.ID,
		Partition: of.job.Partition, Offset: of.job.Offset, Due: time.UnixMilli(of.entry.Schedule.Due),
	}
	// The tier fits the whole delay. The relay deducts the time that has passed since.
	tier, _ := names.TierFor(retry.Due.Sub(of.result.Started.Add(of.result.Duration)))
	return retry.Record(j.Cluster.Prefix, tier.Topic)
}

func (j *journalWriter) deadLetter(of *task, now time.Time) []*kgo.Record {
	subject := j.subject(of)
	letter := record.DeadLetter{Subject: subject, Reason: string(of.entry.Result), Source: &kgo.Record{
		Topic: j.Cluster.Prefix.Topic(names.Deliveries), Partition: of.job.Partition, Offset: of.job.Offset,
		Key: []byte(subject.EndpointID), Value: of.payload,
	}}
	return letter.Records(j.Cluster.Prefix, now)
}

func (j *journalWriter) alert(of *task, kind record.AlertKind, reason string, now time.Time) *kgo.Record {
	id := fmt.Sprintf("%s/%d/%d/%d", kind, of.job.Partition, of.job.Offset, of.entry.Schedule.Attempts)
	return (&record.Alert{ID: id, Kind: kind, At: now, Subject: j.subject(of), Reason: reason}).Record(j.Cluster.Prefix)
}

func (j *journalWriter) subject(of *task) record.Subject {
	subject := record.Subject{EndpointID: of.job.Endpoint.String(), Detail: of.result.Summary(), Attempts: of.entry.Schedule.Attempts}
	if loaded := of.delivery; loaded != nil {
		subject.PartnerID, subject.DeliveryID = loaded.Event.PartnerID, loaded.ID.String()
		subject.EventID, subject.Type = loaded.Event.ID, loaded.Event.Type
	} else if target := j.Registry.Target(of.job.Endpoint); target != nil {
		subject.PartnerID = target.PartnerID
	}
	return subject
}

func (j *journalWriter) outcome(of *task, now time.Time) *kgo.Record {
	outcome := record.Outcome{
		Endpoint: of.job.Endpoint, Partition: of.job.Partition, Offset: of.job.Offset, Result: string(of.entry.Result),
		At: now, Duration: of.result.Duration, StatusCode: of.result.Status, Error: of.result.Error, Response: of.result.Response,
		EarlierRequests: of.result.Earlier,
	}
	if of.delivery != nil {
		outcome.DeliveryID = of.delivery.ID.String()
	}
	if of.attempted() {
		outcome.Attempt, outcome.At = of.job.Attempt, of.result.Started
	}
	if of.entry.Result == delivery.Retrying {
		outcome.NextAttemptAt = of.entry.Schedule.Due
	}
	return outcome.Record(j.Cluster.Prefix)
}

func (t *task) attempted() bool { return !t.result.Started.IsZero() }

// observe counts every result, and logs only what someone may have to act on.
func (j *journalWriter) observe(outcomes []note) {
	counts := map[delivery.Result]float64{}
	for _, outcome := range outcomes {
		each := outcome.Subject
		counts[each.entry.Result]++
		if each.attempted() {
			j.Metrics.AttemptSeconds.Observe(each.result.Duration.Seconds())
		}
		if each.result.Kind == core.Missing {
			j.Metrics.LostRecords.Inc()
			j.Logger.Error("Kafka removed a delivery that was still waiting; check the topic's retention",
				zap.Stringer("endpoint_id", each.job.Endpoint), zap.Int32("partition", each.job.Partition), zap.Int64("offset", each.job.Offset))
		}
		if each.entry.Result.DeadLetter() {
			j.logDeadLetter(each)
		}
		if status := each.entry.Deactivated; status != "" {
			j.Logger.Warn("an endpoint was deactivated", zap.Stringer("endpoint_id", each.job.Endpoint), zap.String("status", string(status)))
		}
	}
	for result, count := range counts {
		j.Metrics.Outcomes.WithLabelValues(string(result)).Add(count)
	}
}

func (j *journalWriter) logDeadLetter(of *task) {
	if !j.letterLines.Allow() {
		j.unlogged++
		return
	}
	subject := j.subject(of)
	fields := []zap.Field{
		zap.String("reason", string(of.entry.Result)), zap.String("detail", subject.Detail),
		zap.String("endpoint_id", subject.EndpointID), zap.String("delivery_id", subject.DeliveryID), zap.String("event_id", subject.EventID),
	}
	if j.unlogged > 0 {
		fields, j.unlogged = append(fields, zap.Int("earlier_not_logged", j.unlogged)), 0
	}
	j.Logger.Warn("a delivery was dead-lettered", fields...)
}
