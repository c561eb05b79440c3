package simulation

import (
	"errors"
	"slices"
	"time"

	"github.com/waybill-hq/waybill/pkg/event"
	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/pipeline/sender/core"
	"github.com/waybill-hq/waybill/pkg/internal/store/names"
	"github.com/waybill-hq/waybill/pkg/internal/store/record"
)

// message is a record as its reader would decode it. It has one of event, delivery, retry and note.
type message struct {
	to      *log
	written time.Time

	event    *event.Event
	delivery *namedDelivery
	retry    *record.Retry
	note     *note
}

// note is an outcome, a dead letter or an alert.
type note struct {
	kind     core.NoteKind
	result   delivery.Result
	attempts int32
	about    *stored
}

// log is one partition.
type log struct {
	topic    string
	number   int32
	messages []message
	// start is the first offset that has not been removed, and committed is the offset of the log's group.
	start, committed int64
}

func (l *log) end() int64 { return int64(len(l.messages)) }

type kafka struct {
	inputs, deliveries, tiers []*log
	outcomes, letters, alerts log
	// inTransit counts the batches that may still land.
	inTransit int
}

func (k *kafka) create(inputs, deliveries int) {
	for number := range int32(inputs) {
		k.inputs = append(k.inputs, &log{topic: names.Events, number: number})
	}
	for number := range int32(deliveries) {
		k.deliveries = append(k.deliveries, &log{topic: names.Deliveries, number: number})
	}
	for _, tier := range names.Tiers {
		k.tiers = append(k.tiers, &log{topic: tier.Topic})
	}
}

func (k *kafka) tier(topic string) int {
	return slices.IndexFunc(k.tiers, func(each *log) bool { return each.topic == topic })
}

var errNoAnswer = errors.New("no answer from Kafka")

// produce follows broker.Producer. Each partition's batch lands by itself. After a failure or a crash, a partition
// has some beginning of its batch, perhaps all, and that may land after the writer has given up and written again.
func (w *world) produce(writer *process, round []message, done func(error)) {
	failing, written := w.lossy && !w.calm && w.oneIn(5), writer.clock().Round(0)
	var longest time.Duration
	answered := false
	for index, first := range round {
		if slices.ContainsFunc(round[:index], func(earlier message) bool { return earlier.to == first.to }) {
			continue
		}
		delay := w.latency()
		longest = max(longest, delay)
		w.kafka.inTransit++
		w.after(delay, func() {
			w.kafka.inTransit--
			if answered || writer.dead {
				w.note("late batch", writer.name, first.to.topic)
			}
			for _, each := range round[index:] {
				if each.to != first.to {
					continue
				}
				if (failing || writer.dead) && w.oneIn(3) {
					return
				}
				each.written = written
				w.land(each)
			}
		})
	}
	if !failing {
		writer.later(longest+w.latency(), func() { done(nil) })
		return
	}
	writer.later(w.latency(), func() {
		answered = true
		w.note("write failed", writer.name, "")
		done(errNoAnswer)
	})
}

func (w *world) land(landed message) {
	if landed.note != nil {
		w.observeNote(landed.note)
		return
	}
	to := landed.to
	to.messages = append(to.messages, landed)
	switch to.topic {
	case names.Events:
		for _, member := range w.fanouts {
			member.rouse()
		}
	case names.Deliveries:
		w.observeArrival(to, landed)
		for _, each := range w.senders {
			each.poll()
		}
	default:
		w.observeRetry(landed.retry)
		for _, member := range w.relays {
			member.rouse()
		}
	}
}

// member is a process in the group of fan-out or of the relay. It has all the group's partitions.
type member struct {
	routine
	logs      []*log
	positions []int64
	// replaced is set once the group has gone on without it. It may not know yet, but its commits are refused.
	replaced bool
}

func (w *world) newMember(role string, logs []*log) member {
	joined := member{routine: routine{process: w.newProcess(role)}, logs: logs, positions: make([]int64, len(logs))}
	for index, each := range logs {
		joined.positions[index] = each.committed
	}
	return joined
}

// commit takes effect some time later, as kgo's marked offsets do.
func (m *member) commit(index int, offset int64) {
	m.later(m.latency(), func() {
		if !m.replaced {
			m.logs[index].committed = max(m.logs[index].committed, offset)
		}
	})
}

// expel leaves the member running for a while.
func (m *member) expel() {
	m.replaced = true
	m.after(m.upTo(10*time.Second), func() { m.dead = true })
}

func allCommitted(logs []*log) bool {
	return !slices.ContainsFunc(logs, func(each *log) bool { return each.committed < each.end() })
}
