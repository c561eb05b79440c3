package simulation

import (
	"context"
	"errors"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/waybill-hq/waybill/pkg/internal/pipeline/relay"
	"github.com/waybill-hq/waybill/pkg/internal/store/names"
)

// relayMember is the relay.Kafka that a real relay.DelayQueue works on.
type relayMember struct {
	member
	delayed relay.DelayQueue
	paused  []bool
	// rebalanced says that its partitions were taken away and given back since the last poll.
	rebalanced bool
}

func (w *world) relay() *relayMember { return w.relays[len(w.relays)-1] }

func (w *world) startRelay() {
	joined := &relayMember{member: w.newMember("relay", w.kafka.tiers), paused: make([]bool, len(names.Tiers))}
	joined.delayed = relay.DelayQueue{Kafka: joined, Limit: pick(w, 2, 100)}
	if len(w.relays) > 0 {
		// It runs on the same machine.
		joined.skew = w.relay().skew
	}
	w.relays = append(w.relays, joined)
	joined.start(func() {
		if err := joined.run(); !errors.Is(err, errOver) && !joined.replaced {
			joined.dead = true
			w.startRelay()
		}
	})
}

func (r *relayMember) run() error {
	for {
		if !r.rebalanced && !r.hasRecords() {
			if err := r.nap(r.delayed.PollTimeout(r.clock(), forever)); err != nil {
				return err
			}
		}
		for index, tier := range r.logs {
			if r.rebalanced {
				r.delayed.Forget(relay.Partition{Topic: tier.topic})
				r.positions[index] = tier.committed
			}
			if r.paused[index] {
				continue
			}
			// A poll can bring more than the delayed's limit.
			for ; r.positions[index] < tier.end(); r.positions[index]++ {
				read := tier.messages[r.positions[index]]
				source := &kgo.Record{Topic: tier.topic, Offset: r.positions[index], Timestamp: read.written}
				r.delayed.Hold(r.clock(), relay.Held{Source: source, Retry: *read.retry}, names.Tiers[index].Delay)
			}
		}
		r.rebalanced = false
		if err := r.delayed.Release(context.Background(), r.clock()); err != nil {
			return err
		}
	}
}

func (r *relayMember) hasRecords() bool {
	for index, tier := range r.logs {
		if !r.paused[index] && r.positions[index] < tier.end() {
			return true
		}
	}
	return false
}

func (r *relayMember) Write(_ context.Context, due []relay.Held) error {
	round := make([]message, len(due))
	for index, each := range due {
		round[index] = message{to: r.kafka.deliveries[each.Retry.Partition], retry: new(each.Retry)}
		if left := each.Retry.Due.Sub(r.clock()); each.Next != names.Deliveries {
			r.note("hop", r.name, each.Next)
			round[index].to = r.kafka.tiers[r.kafka.tier(each.Next)]
		} else if left >= time.Second {
			r.fail("a retry record returned %s early", left)
		}
	}
	return r.send(round)
}

func (r *relayMember) Commit(moved []relay.Held) {
	for _, each := range moved {
		r.commit(r.kafka.tier(each.Source.Topic), each.Source.Offset+1)
	}
}

func (r *relayMember) Pause(at relay.Partition) {
	r.note("relay paused", r.name, at.Topic)
	r.paused[r.kafka.tier(at.Topic)] = true
}

func (r *relayMember) Resume(at relay.Partition) { r.paused[r.kafka.tier(at.Topic)] = false }
