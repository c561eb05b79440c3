//go:build full

package faults

import (
	"fmt"
)

// diskMebibytes is a little more than the history wants to have free.
const diskMebibytes = 320

var diskFull = fault{name: "the history's disk full, and two restarts", cost: latestAgain, setting: setting{smallDisk: true}, inject: func(w *world) {
	w.must(w.disk.Fill())
	for _, each := range w.running() {
		each.AwaitText("GET /readyz", "disk")
	}
	w.load.flow()
	// A stop cannot write out the history, and a start cannot open it.
	w.stop(0)
	w.kill(1)
	w.must(w.disk.Fill())
	w.fill()
	w.must(w.disk.Fill())
	w.load.flow()
	for _, each := range w.running() {
		each.AwaitMetric(`waybill_outcomes_total{result="succeeded"}`, 1)
	}

	// No history has the latest event yet.
	w.load.mutex.Lock()
	missed := w.load.events - 1
	w.load.mutex.Unlock()
	w.must(w.disk.Free())
	for _, each := range w.running() {
		each.AwaitOK(fmt.Sprintf("GET /v1/events/e%d?partner_id=p%d", missed, missed%partners))
	}
}}
