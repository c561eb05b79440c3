package simulation

import (
	"slices"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/model/policy"
	"github.com/waybill-hq/waybill/pkg/internal/pipeline/sender/core"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
)

// fault can strike between any two steps. It notes its name if it finds a victim.
type fault struct {
	name   string
	strike func(w *world, name string)
}

var faults = []fault{
	{"sender crashes", func(w *world, name string) {
		index := w.random.IntN(len(w.senders))
		w.note(name, w.senders[index].name, "")
		w.senders[index].dead, w.mayRepeat = true, true
		w.senders[index] = w.newSender()
		w.assign()
	}},
	{"handover", func(w *world, name string) {
		number := w.random.Int32N(int32(len(w.assignments)))
		if owner := w.assignments[number].owner; owner != nil {
			w.note(name, owner.name, w.sprint("p%d", int64(number)))
			owner.revoke(number)
		}
	}},
	{"stale owner", func(w *world, name string) {
		number := w.random.Int32N(int32(len(w.assignments)))
		if owner := w.assignments[number].owner; owner != nil {
			w.note(name, owner.name, w.sprint("p%d", int64(number)))
			w.assignments[number].owner, w.mayRepeat = nil, true
			// It hears that it has lost the partition only at its next heartbeat.
			owner.later(w.upTo(10*time.Second), func() { owner.revokeIfLost(number) })
			w.assign()
		}
	}},
	{"fan-out crashes", func(w *world, name string) {
		w.note(name, w.fanout().name, "")
		w.fanout().dead = true
		w.startFanout()
	}},
	{"stale fan-out", func(w *world, name string) {
		w.note(name, w.fanout().name, "")
		w.fanout().expel()
		w.startFanout()
	}},
	{"relay crashes", func(w *world, name string) {
		w.note(name, w.relay().name, "")
		w.relay().dead = true
		w.startRelay()
	}},
	{"stale relay", func(w *world, name string) {
		w.note(name, w.relay().name, "")
		// Each stale member repeats every hop of the others, so a crowd of them would only bury the schedule in records.
		for _, earlier := range w.relays {
			earlier.dead = earlier.dead || earlier.replaced
		}
		w.relay().expel()
		w.startRelay()
	}},
	{"relay rebalances", func(w *world, name string) {
		w.note(name, w.relay().name, "")
		w.relay().rebalanced = true
		w.relay().rouse()
	}},
	{"freezes", func(w *world, name string) {
		victim := w.anyProcess()
		w.note(name, victim.name, "")
		victim.frozenUntil = w.now + w.upTo(12*time.Second)
	}},
	{"replies get lost", func(w *world, name string) {
		w.note(name, "", "")
		w.lossy = true
	}},
	{"clock jumps", func(w *world, name string) {
		victim := pick(w, w.anyProcess(), w.anyProcess(), w.redis.host)
		skew := w.upTo(pick(w, 10*time.Second, 3*time.Hour)) * pick[time.Duration](w, 1, -1)
		w.note(name, victim.name, w.sprint("to %+d ms", skew.Milliseconds()))
		// Redis's clock says how long to wait for an owner that left without releasing.
		w.mayGoBackwards = w.mayGoBackwards || victim == w.redis.host && skew > victim.skew
		victim.skew, w.clocksJumped = skew, true
	}},
	{"Redis fails over", func(w *world, name string) {
		if w.redis.replica == nil && w.oneIn(3) {
			w.note(name, "", "")
			w.mayRepeat, w.mayGoBackwards = true, true
			w.redis.failOver(w.latency() + w.latency())
		}
	}},
	{"records are removed", func(w *world, name string) {
		number := w.random.IntN(len(w.kafka.deliveries))
		if log := w.kafka.deliveries[number]; log.start < w.redis.ledgers[number].position && w.oneIn(3) {
			log.start++
			w.note(name, "", w.sprint("p%d before %d", int64(number), log.start))
		}
	}},
	{"event is published again", func(w *world, name string) {
		if input := pick(w, w.kafka.inputs...); input.end() > 0 {
			again := pick(w, input.messages...)
			w.note(name, again.event.ID, "")
			w.land(again)
		}
	}},
	{"status changes", onEndpoint(func(w *world, target *registry.Target) {
		w.setStatus(target, pick(w, policy.Active, policy.Active, policy.Paused, policy.Disabled))
	})},
	{"endpoints come and go", onEndpoint(func(w *world, target *registry.Target) {
		if len(w.registry.all) < 4 && w.oneIn(2) {
			w.createEndpoint()
		} else if len(w.troublesome(w.registry.live)) > 1 && w.oneIn(3) {
			w.note("deleted", endpointName(target.ID), "")
			w.editEndpoint(target, func(changed *registry.Target) { changed.Deleted = true })
		}
	})},
	{"replay", onEndpoint(func(w *world, target *registry.Target) {
		if w.replays < 2 {
			w.replay(target)
		}
	})},
	{"operator intervenes", func(w *world, name string) {
		number := w.random.Int32N(int32(len(w.assignments)))
		if pointers := w.redis.ledgers[number].pointers(); len(pointers) > 0 {
			chosen := pick(w, pointers...)
			order := core.Intervention{
				Partition: number, Offset: chosen.Offset, Endpoint: chosen.Endpoint, GiveUp: w.oneIn(2), Attempts: chosen.Attempts, At: w.api.clock().Round(0),
			}
			w.note(name, "", w.stored[number][chosen.Offset].label)
			w.changeRegistry(func(next *snapshot) {
				next.interventions = append(slices.DeleteFunc(slices.Clone(next.interventions), func(earlier core.Intervention) bool {
					return earlier.Partition == number && earlier.Offset == order.Offset
				}), order)
			})
		}
	}},
}

func onEndpoint(act func(*world, *registry.Target)) func(*world, string) {
	return func(w *world, name string) {
		target := pick(w, w.troublesome(w.registry.live)...)
		w.note(name, endpointName(target.ID), "")
		act(w, target)
	}
}

func (w *world) anyProcess() *process {
	return pick(w, w.senders[0].process, w.senders[1].process, w.fanout().process, w.relay().process)
}

func faultNames() (all []string) {
	for _, each := range faults {
		all = append(all, each.name)
	}
	return all
}
