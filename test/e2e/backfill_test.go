package e2e

import (
	"fmt"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/alicebob/miniredis/v2"
	"github.com/alicebob/miniredis/v2/server"

	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/harness"
	"github.com/waybill-hq/waybill/test/stack"
)

func TestABackfillWaitsWhileRedisIsNearlyFull(t *testing.T) {
	// A real Redis cannot be held between nearly full and full.
	var usedPercent atomic.Int32
	store := miniredis.RunT(t)
	store.Server().SetPreHook(func(peer *server.Peer, command string, arguments ...string) bool {
		asked := command == "INFO" && len(arguments) == 1 && strings.EqualFold(arguments[0], "memory")
		if asked {
			peer.WriteBulk(fmt.Sprintf("# Memory\r\nused_memory:%d\r\nmaxmemory:100\r\n", usedPercent.Load()))
		}
		return asked
	})
	installed := harness.InstallOn(t, stack.KafkaAddress(t), store.Addr())
	installed.Serve()
	installed.Produce(harness.Steps("acme", 1, 0, 3)...)
	installed.AwaitMetric(`waybill_events_total{result="unrouted"}`, 3)
	receiver := harness.NewReceiver(t, nil)
	endpoint := installed.AddEndpoint("acme", receiver.URL, "")
	start := func(dryRun bool) string {
		return "GET /v1/backfills/" + installed.Must(202, "POST "+endpoint.Path+"/backfill", `{"since": "2020-01-01T00:00:00Z", "dry_run": %t}`, dryRun).Get("id")
	}

	// Fan-out stops at the same share, so it must have committed the events first. A dry run waits for that.
	installed.AwaitValue(start(true), "status", "completed")
	usedPercent.Store(95)
	job := start(false)
	installed.AwaitValue(job, "waiting_for", "95% of Redis's maxmemory is in use, and the ledger needs the rest")
	// A dry run adds nothing to the ledger, so it need not wait.
	installed.AwaitValue(start(true), "queued", "3")
	expect.Equal(t, "queued while Redis is nearly full", installed.Must(200, job, "").Get("queued"), "0")
	expect.Equal(t, "requests while Redis is nearly full", len(receiver.Requests()), 0)

	usedPercent.Store(50)
	expect.Equal(t, "repeats", harness.AwaitInOrder(t, receiver, 3), 0)
	installed.AwaitValue(job, "status", "completed")
	expect.Equal(t, "waiting_for", installed.Must(200, job, "").Get("waiting_for"), "null")
}
