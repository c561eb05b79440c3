//go:build full

package e2e

import (
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/redis/go-redis/v9"

	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/harness"
	"github.com/waybill-hq/waybill/test/stack"
)

func TestKafkaAndRedisCanBeKilledUnderLoad(t *testing.T) {
	t.Parallel()
	kafka, store := stack.Own(t, stack.NewKafka), stack.Own(t, stack.NewRedis)
	installed := harness.InstallOn(t, kafka.Address, store.Address)
	installed.Serve()
	receiver := flakyEndpoints(t, installed)
	const documents, events = 50, 30
	for round, outage := range []struct {
		server *stack.Server
		name   string
	}{{store, "Redis"}, {kafka, "Kafka"}} {
		installed.Produce(harness.Steps("acme", documents, round*events, (round+1)*events)...)
		receiver.AwaitAccepted(3*documents*events*round + 300)
		outage.server.Kill()
		awaitNotReady(t, installed, outage.name)
		if err := outage.server.Start(); err != nil {
			t.Fatal(err)
		}
		expect.Equal(t, "repeats after "+outage.name+" was killed", harness.AwaitInOrder(t, receiver, 3*documents*events*(round+1)), 0)
	}
	installed.AwaitOK("GET /readyz")
	expect.Equal(t, "dead letters", installed.Metric(`waybill_outcomes_total{result="exhausted"}`), 0)
}

func TestFanOutWaitsWhileRedisIsNearlyFull(t *testing.T) {
	store := stack.Own(t, stack.NewRedis)
	installed := harness.InstallOn(t, stack.KafkaAddress(t), store.Address)
	first := installed.Serve()
	receiver, status := harness.Switchable(t, http.StatusInternalServerError)
	installed.AddEndpoint("acme", receiver.URL, `"policy": {"retry_intervals": [2, 2, 2, 2, 2, 2, 2, 2, 2, 2, 2, 2]}`)
	installed.Produce(harness.Steps("acme", 1, 0, 3)...)
	installed.AwaitMetric("waybill_deliveries_pending", 3)
	receiver.Await(2)

	client := redis.NewClient(&redis.Options{Addr: store.Address})
	defer client.Close()
	expect.Equal(t, "limiting", client.ConfigSet(t.Context(), "maxmemory", "1").Err(), nil)
	installed.Produce(harness.Steps("acme", 1, 3, 4)...)
	awaitNotReady(t, installed, "maxmemory")
	first.Stop()
	installed.Serve()
	status.Store(http.StatusOK)
	harness.AwaitInOrder(t, receiver, 3)
	expect.Equal(t, "lifting", client.ConfigSet(t.Context(), "maxmemory", "0").Err(), nil)
	harness.AwaitInOrder(t, receiver, 4)
}

func TestAStopDoesNotWaitForEverForRedis(t *testing.T) {
	t.Parallel()
	store := stack.Own(t, stack.NewRedis)
	installed := harness.InstallOn(t, stack.KafkaAddress(t), store.Address)
	process := installed.Serve()
	installed.AwaitMetric("waybill_sender_partitions", 2)
	store.Kill()
	process.Stop()
	expect.Contains(t, process.Output(), "could not release a partition")
}

func TestRedisReturnsToItsSizeAfterTenThousandDeliveries(t *testing.T) {
	installed := harness.Install(t)
	installed.Serve("--dedupe-window", "2s")
	receiver := harness.NewReceiver(t, failOneInTen())
	installed.AddEndpoint("acme", receiver.URL, quickRetries)
	client := stack.Redis(t)
	atRest := func(what string) (keys, fields int) {
		harness.Eventually(t, what, func() (string, bool) {
			keys, fields = 0, 0
			for _, key := range client.Keys(t.Context(), installed.Prefix+":*").Val() {
				names := client.HKeys(t.Context(), key).Val() // Other types have none.
				if strings.Contains(key, "{seen.") || slices.ContainsFunc(names, func(name string) bool { return strings.HasPrefix(name, "page:") }) {
					return key, false
				}
				keys, fields = keys+1, fields+len(names)
			}
			return "", true
		})
		return keys, fields
	}
	// A ledger keeps a field for each endpoint and input partition that it has met.
	installed.AwaitMetric("waybill_sender_partitions", 2)
	installed.Produce(harness.Steps("acme", 200, 0, 1)...)
	harness.AwaitInOrder(t, receiver, 200)
	keysBefore, fieldsBefore := atRest("the first deliveries to be forgotten")

	installed.Produce(harness.Steps("acme", 200, 1, 51)...)
	harness.AwaitInOrder(t, receiver, 10_200)
	keys, fields := atRest("the dedupe window to pass")
	expect.Equal(t, "keys", keys, keysBefore)
	expect.Equal(t, "fields of hashes", fields, fieldsBefore)
}

// The sizes are too small for the figures to mean anything. Each case still checks every delivery.
func TestEveryCaseOfBenchRuns(t *testing.T) {
	output := run(t, harness.Install(t), 0, "bench", "--cases", "all", "--events", "200", "--endpoints", "2", "--documents", "20", "--duration", "100ms")
	for _, name := range []string{"throughput", "endpoints", "long", "slow", "document", "latency", "neighbours", "backlog", "dedupe", "idle"} {
		if !strings.Contains(output, "\n"+name+"  ") {
			t.Errorf("there is no figure of %s in %s", name, output)
		}
	}
}
