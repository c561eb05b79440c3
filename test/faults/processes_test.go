//go:build full

package faults

import (
	"syscall"
	"time"

	"github.com/waybill-hq/waybill/test/harness"
)

// pastTheSession outlasts a consumer group's session, the ledger's lease and the endpoints' timeout.
const pastTheSession = 25 * time.Second

var (
	terminate = fault{name: "SIGTERM", inject: func(w *world) {
		w.stop(w.choose(processCount))
		w.load.flow()
		w.fill()
	}}
	rollingRestart = fault{name: "rolling restart", inject: func(w *world) {
		for slot := range processCount {
			w.stop(slot)
			w.start(slot)
		}
	}}
	scale = fault{name: "scaling to 1 and back to 3", inject: func(w *world) {
		// The two stop together, so that one may be handed partitions that it must give up at once.
		w.processes[1].Signal(syscall.SIGTERM)
		w.stop(2)
		w.awaitExit(1)
		w.load.flow()
		w.fill()
	}}
	kill = fault{name: "kill -9", cost: latestAgain, inject: func(w *world) {
		w.kill(w.choose(processCount))
		w.load.flow()
		w.fill()
	}}
	killAll = fault{name: "kill -9 of every process", cost: latestAgain, inject: func(w *world) {
		for slot := range processCount {
			w.kill(slot)
		}
		w.fill()
	}}
	killInFlight = fault{name: "kill -9 with requests held", cost: latestAgain, inject: killWithRequestsHeld}
	freeze       = fault{name: "SIGSTOP for 25 s", cost: oneStale, inject: func(w *world) {
		frozen := w.processes[w.choose(processCount)]
		frozen.Signal(syscall.SIGSTOP)
		defer frozen.Signal(syscall.SIGCONT)
		outage := time.After(pastTheSession)
		// Every lane has moved on before it wakes.
		w.load.flow()
		<-outage
	}}
)

func (w *world) stop(slot int) {
	w.processes[slot].Signal(syscall.SIGTERM)
	w.awaitExit(slot)
}

func (w *world) awaitExit(slot int) {
	if status := w.processes[slot].Wait(); status != 0 {
		w.t.Fatalf("exit status %d after SIGTERM", status)
	}
	w.processes[slot] = nil
}

func (w *world) kill(slot int) {
	w.processes[slot].Kill()
	w.processes[slot] = nil
}

// killWithRequestsHeld knows what is in flight: it starts from empty ledgers, and nothing is answered until the kill.
func killWithRequestsHeld(w *world) {
	w.load.drain()
	repeated := func(held bool) int {
		return w.load.count(func(each *owed) bool { return each.repeats > 0 && each.held == held })
	}
	heldBefore, othersBefore := repeated(true), repeated(false)
	release := w.load.hold()
	w.load.resume()
	for _, name := range w.load.names {
		harness.Eventually(w.t, "a held request at "+name, func() (int, bool) {
			held := w.load.count(func(each *owed) bool { return each.held && each.Endpoint == name && !each.concluded.IsZero() })
			return held, held > 0
		})
	}
	w.kill(w.choose(processCount))
	release()
	w.load.flow()
	if repeated(true) == heldBefore {
		w.t.Error("nothing was sent again, though the killed process had heard no answer")
	}
	if others := repeated(false) - othersBefore; others > 0 {
		w.t.Errorf("%d deliveries were repeated that were not in flight", others)
	}
	w.fill()
}
