package history

import (
	"encoding/binary"
	"errors"
	"math"
	"time"

	"github.com/cockroachdb/pebble/v2"

	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/store/record"
)

const (
	// ActivityStep is the finest period that is counted.
	ActivityStep  = 10 * time.Second
	activityReach = 25 * time.Hour

	// keyActivity is followed by a step's place in a ring, so old counts are overwritten and need no expiry.
	keyActivity = 'a'
	ringSteps   = int64(activityReach / ActivityStep)

	// Each latency class ends √2 times later than the one before, which spans 0.125 ms to 90 s.
	latencyClasses = 40
	fastestClass   = 125 * time.Microsecond
)

// Activity counts what the whole installation did in a period.
type Activity struct {
	Created, Succeeded, FailedAttempts, DeadLettered uint64

	latencies [latencyClasses]uint64
}

func (a *Activity) counters() []*uint64 {
	all := append(make([]*uint64, 0, 4+latencyClasses), &a.Created, &a.Succeeded, &a.FailedAttempts, &a.DeadLettered)
	for class := range a.latencies {
		all = append(all, &a.latencies[class])
	}
	return all
}

// addStored adds the counters of a stored value, which follow its step.
func (a *Activity) addStored(value []byte) {
	value = value[8:]
	for _, counter := range a.counters() {
		count, size := binary.Uvarint(value)
		*counter, value = *counter+count, value[max(size, 0):]
	}
}

// Latency estimates the duration that the given share of attempts stayed within. It is 0 without any.
func (a *Activity) Latency(share float64) time.Duration {
	rank := share * float64(a.Succeeded+a.FailedAttempts)
	for class, count := range a.latencies {
		if count > 0 && rank <= float64(count) {
			return time.Duration(float64(fastestClass) * math.Exp2((float64(class)-1+rank/float64(count))/2))
		}
		rank -= float64(count)
	}
	return 0
}

// tally gathers the counts of one write, by step. Its zero value is ready.
type tally struct {
	steps map[int64]*Activity
	// Nearly every record falls in the same step as the one before.
	lastStep int64
	last     *Activity
}

func stepOf(moment time.Time) int64 { return max(moment.UnixMilli(), 0) / ActivityStep.Milliseconds() }

func activityKey(step int64) []byte { return withNumber([]byte{keyActivity}, step%ringSteps) }

func storedStep(value []byte) int64 { return int64(binary.BigEndian.Uint64(value)) }

func (t *tally) at(moment time.Time) *Activity {
	if step := stepOf(moment); t.last == nil || step != t.lastStep {
		if t.steps == nil {
			t.steps = map[int64]*Activity{}
		}
		if t.steps[step] == nil {
			t.steps[step] = &Activity{}
		}
		t.lastStep, t.last = step, t.steps[step]
	}
	return t.last
}

func (t *tally) delivery(written time.Time) { t.at(written).Created++ }

func (t *tally) outcome(outcome *record.Outcome) {
	counts, result := t.at(outcome.At.Add(outcome.Duration)), delivery.Result(outcome.Result)
	if result.DeadLetter() {
		counts.DeadLettered++
	}
	if outcome.Attempt == 0 {
		return
	}
	if result == delivery.Succeeded {
		counts.Succeeded++
	} else {
		counts.FailedAttempts++
	}
	class := math.Ceil(2 * math.Log2(float64(max(outcome.Duration, fastestClass))/float64(fastestClass)))
	counts.latencies[min(int(class), latencyClasses-1)]++
}

// write goes in the batch that moves the positions, so a crash counts nothing twice.
func (t *tally) write(stored pebble.Reader, batch *pebble.Batch) error {
	newest := stepOf(time.Now().Add(time.Minute))
	for step, counts := range t.steps {
		if step > newest || step <= newest-ringSteps {
			continue
		}
		earlier, closer, err := stored.Get(activityKey(step))
		if err == nil {
			if storedStep(earlier) == step {
				counts.addStored(earlier)
			}
			err = closer.Close()
		}
		if err != nil && !errors.Is(err, pebble.ErrNotFound) {
			return err
		}
		value := withNumber(nil, step)
		for _, counter := range counts.counters() {
			value = binary.AppendUvarint(value, *counter)
		}
		if err := batch.Set(activityKey(step), value, nil); err != nil {
			return err
		}
	}
	return nil
}

// Activity returns count periods that follow each other from start. Both start and width are multiples of ActivityStep.
func (s *Store) Activity(start time.Time, width time.Duration, count int) ([]Activity, error) {
	periods, first, perPeriod := make([]Activity, count), stepOf(start), int64(width/ActivityStep)
	end := first + perPeriod*int64(count)
	for from := first; from < end; from += ringSteps - from%ringSteps {
		upper := withNumber([]byte{keyActivity}, from%ringSteps+end-from)
		if err := scan(s.database, activityKey(from), upper, func(_, value []byte) (bool, error) {
			if step := storedStep(value); from <= step && step < end {
				periods[(step-first)/perPeriod].addStored(value)
			}
			return true, nil
		}); err != nil {
			return nil, err
		}
	}
	return periods, nil
}
