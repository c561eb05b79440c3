//go:build full

package history

import (
	"strings"
	"testing"

	"go.uber.org/zap"

	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/stack"
)

func TestAFullDiskMakesWritesWaitAndStopsNothingElse(t *testing.T) {
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	small := stack.NewDisk(t, 300)
	store, err := Open(small.Path, "topic", zap.NewNop())
	must(err)
	must(put(store.database, []byte("key"), "value"))

	must(small.Fill())
	flushed, err := store.database.AsyncFlush()
	must(err)
	expect.Eventually(t, "the flush to wait", func() (string, bool) { return "no blocked write", store.disk.blocking.Load() })
	var value string
	if _, err := get(store.database, []byte("key"), &value); value != "value" {
		t.Errorf("a read gave %q, %v", value, err)
	}
	if _, err := Open(small.Path, "topic", zap.NewNop()); err == nil || !strings.Contains(err.Error(), "0 MiB free") {
		t.Errorf("opening gave %v", err)
	}
	must(small.Free())
	<-flushed

	must(put(store.database, []byte("key"), "another"))
	must(small.Fill())
	if err := store.Close(); err == nil || !strings.Contains(err.Error(), "disk is full") {
		t.Errorf("closing gave %v", err)
	}
	must(small.Free())
}
