//go:build full && release

package faults

import (
	"testing"

	"github.com/waybill-hq/waybill/test/release"
)

// TestARollingUpgradeAndItsRollback is part of `make check-release`. Both versions work side by side after each
// replacement, so each must read what the other writes.
func TestARollingUpgradeAndItsRollback(t *testing.T) {
	release.Each(t, func(t *testing.T, released release.Tree) {
		const thisTree = ""
		earlier := released.Build(t)
		w := newWorld(t, setting{binary: earlier})
		w.endure(replaceEachProcess("rolling upgrade", thisTree))
		w.endure(replaceEachProcess("rolling back", earlier))
	})
}

func replaceEachProcess(name, binary string) fault {
	return fault{name: name, inject: func(w *world) {
		w.Binary = binary
		for slot := range processCount {
			w.stop(slot)
			w.start(slot)
			w.awaitBalance()
			w.load.flow()
		}
	}}
}
