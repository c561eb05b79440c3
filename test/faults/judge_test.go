//go:build full

package faults

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/linkedin/goavro/v2"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/waybill-hq/waybill/schemas"
	"github.com/waybill-hq/waybill/test/check"
	"github.com/waybill-hq/waybill/test/harness"
)

// cost is the worst that a fault may do. None may lose, reorder or change a delivery.
type cost int

const (
	nothing cost = iota
	// latestAgain lets a lane see its latest delivery again.
	latestAgain
	// oneStale also lets a lane see one earlier delivery, which a frozen process had begun.
	oneStale
	// rewind lets a lane start again from an earlier delivery.
	rewind
)

type fault struct {
	name string
	cost cost
	// inject breaks something under load, and returns when it has mended it.
	inject  func(*world)
	setting setting
}

// verdict is how far earlier faults have been judged.
type verdict struct{ deliveries, requests, repeats int }

// endure puts the load through a fault, lets it drain, and judges what happened since the last one.
func (w *world) endure(suffered fault) {
	w.t.Helper()
	w.t.Log(time.Now().Format(time.TimeOnly), suffered.name)
	w.load.resume()
	w.load.flow()
	suffered.inject(w)
	w.load.flow()
	w.awaitBalance()
	w.load.flow()
	w.load.drain()
	w.judge(suffered)
}

func (w *world) judge(suffered fault) {
	w.t.Helper()
	history := w.history()
	report, before := history.Check(), w.judged
	w.judged = verdict{len(history.Published), len(history.Requests), report.Repeats}
	report.Violations = slices.DeleteFunc(report.Violations, func(each check.Violation) bool { return each.Request >= 0 && each.Request < before.requests })
	result := figure{
		fault: suffered.name, deliveries: w.judged.deliveries - before.deliveries, repeats: report.Repeats - before.repeats,
		backwards: report.Count(check.Backwards), resumed: w.load.longestWait(before.deliveries, w.mendedAt), loadAverage: loadAverage(),
	}
	shared.figures = append(shared.figures, result)
	w.t.Logf("%d deliveries, %d repeats, %d backwards, resumed within %.1f s", result.deliveries, result.repeats, result.backwards, result.resumed.Seconds())

	var admitted []check.Kind
	if suffered.cost >= oneStale {
		admitted = []check.Kind{check.Backwards}
	}
	if err := report.Err(admitted...); err != nil {
		w.t.Fatalf("%s broke a promise:\n%v", suffered.name, err)
	}
	if suffered.cost == nothing && result.repeats > 0 {
		w.t.Errorf("%s caused %d repeats", suffered.name, result.repeats)
	}
	stale := map[[2]string]int{}
	for _, violation := range report.Violations {
		lane := [2]string{violation.Endpoint, w.load.byDelivery[violation.Delivery].Lane}
		stale[lane]++
		if stale[lane] == 2 && suffered.cost == oneStale {
			w.t.Errorf("%s made the lane %v go back more than once", suffered.name, lane)
		}
	}
	if rejected := w.load.count(func(each *owed) bool { return each.reject }); report.DeadLettered != rejected {
		w.t.Errorf("%s: the DLQ has %d deliveries, and receivers rejected %d", suffered.name, report.DeadLettered, rejected)
	}
}

func (w *world) history() (history check.History) {
	letters := w.deadLetters()
	schema, err := schemas.Files.ReadFile("delivery.avsc")
	w.must(err)
	codec, err := goavro.NewCodec(string(schema))
	w.must(err)

	w.load.mutex.Lock()
	defer w.load.mutex.Unlock()
	history.Requests = slices.Clip(w.load.requests)
	for _, each := range w.load.owed {
		history.Published = append(history.Published, each.Published)
	}
	for _, letter := range letters {
		native, _, err := codec.NativeFromSingle(letter.Value)
		w.must(err)
		fields := native.(map[string]any)
		after, _ := slices.BinarySearchFunc(w.load.arrivals, letter.Timestamp, time.Time.Compare)
		history.DeadLetters = append(history.DeadLetters, check.DeadLetter{
			Delivery: check.Delivery{Endpoint: w.load.names[fields["endpoint_id"].(string)], Event: fields["event_id"].(string)},
			After:    after, Data: fields["data"].([]byte),
		})
	}
	return history
}

func (w *world) deadLetters() []*kgo.Record {
	ctx, cancel := context.WithTimeout(w.t.Context(), harness.Patience)
	defer cancel()
	var count int64
	topic := w.Prefix + ".dlq"
	harness.Eventually(w.t, "the DLQ's offsets", func() (string, bool) {
		ends, err := w.admin.ListEndOffsets(ctx, topic)
		count = 0
		for _, end := range ends[topic] {
			count += end.Offset
		}
		err = errors.Join(err, ends.Error())
		return fmt.Sprint(err), err == nil
	})
	return w.Consume("dlq", int(count))
}

// longestWait looks at the deliveries from first on. Each is free to go once Kafka has its event,
// its predecessor has had its answer, and any outage is over.
func (l *load) longestWait(first int, mended time.Time) (longest time.Duration) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	for _, each := range l.owed[first:] {
		times := []time.Time{each.acknowledged, mended}
		if each.before != nil {
			times = append(times, each.before.concluded)
		}
		longest = max(longest, each.begun.Sub(slices.MaxFunc(times, time.Time.Compare)))
	}
	return longest
}
