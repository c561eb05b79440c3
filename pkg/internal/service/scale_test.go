//go:build full

package service_test

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"go.uber.org/zap"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/base/secret"
	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/model/profile"
	"github.com/waybill-hq/waybill/pkg/internal/service/servicetest"
	"github.com/waybill-hq/waybill/pkg/internal/store/dedupe"
	"github.com/waybill-hq/waybill/pkg/internal/store/kafka"
	"github.com/waybill-hq/waybill/pkg/internal/store/ledger"
	"github.com/waybill-hq/waybill/pkg/internal/store/names"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
	"github.com/waybill-hq/waybill/pkg/internal/store/storetest"
	"github.com/waybill-hq/waybill/pkg/internal/tool/backup"
	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/harness"
	"github.com/waybill-hq/waybill/test/stack"
)

func TestMain(m *testing.M) { stack.Main(m) }

// BenchmarkSlowestRedisCommand reports, from Redis's own slow log, the longest that one command kept all others waiting.
// There are 100,000 partners, each with an endpoint that has been sent to.
func BenchmarkSlowestRedisCommand(b *testing.B) {
	const partners, partitions = 100_000, 6
	ctx, client, installed := b.Context(), stack.Redis(b), servicetest.InstallWith(b, partitions)
	prefix := names.Prefix(installed.Prefix)
	keyring, err := secret.ParseKeyring(harness.EncryptionKey)
	expect.NoError(b, err)
	installed.Serve("--roles", "api").Stop()
	objects, ledgers := registry.New(client, prefix, keyring), ledger.Store{Client: client, Prefix: prefix}
	var health [partitions]map[ids.Endpoint]delivery.Health
	var endpoints []registry.Endpoint
	for partition := range health {
		health[partition] = map[ids.Endpoint]delivery.Health{}
	}
	url := harness.NewReceiver(b, nil).URL
	for number := range partners {
		endpoint := storetest.NewEndpoint(fmt.Sprint("p", number), url)
		endpoint.Partition = int32(number % partitions)
		endpoints = append(endpoints, endpoint)
		health[endpoint.Partition][endpoint.ID] = delivery.Health{Activation: endpoint.Activation, LastAttempt: time.Now().UnixMilli()}
	}
	for batch := range slices.Chunk(endpoints, 500) {
		expect.NoError(b, objects.Update(ctx, func(change *registry.Change) error {
			for _, endpoint := range batch {
				change.PutPartner(registry.Partner{ID: endpoint.PartnerID, Name: endpoint.PartnerID, Profile: profile.Default})
				change.PutEndpoint(endpoint)
			}
			return nil
		}))
	}

	expect.NoError(b, client.Do(ctx, "config", "set", "slowlog-log-slower-than", 200, "slowlog-max-len", 100_000).Err())
	measure := func(name string, work func()) {
		expect.NoError(b, client.Do(ctx, "slowlog", "reset").Err())
		work()
		entries, err := client.SlowLogGet(ctx, 100_000).Result()
		expect.NoError(b, err)
		slowest := slices.MaxFunc(append(entries, redis.SlowLog{}), func(first, second redis.SlowLog) int { return cmp.Compare(first.Duration, second.Duration) })
		b.Logf("%s: %.100q", name, strings.Join(slowest.Args, " "))
		b.ReportMetric(slowest.Duration.Seconds()*1000, name+"-ms")
	}
	measure("replace-ledgers", func() {
		for partition, each := range health {
			expect.NoError(b, ledgers.Replace(ctx, int32(partition), delivery.Ledger{Health: each}))
		}
	})
	var process *harness.Process
	measure("start", func() {
		process = installed.Serve()
		installed.AwaitMetric("waybill_sender_partitions", partitions)
	})
	measure("use", func() {
		installed.Produce(harness.Steps("p1", 100, 0, 10)...)
		for _, line := range []string{"GET /v1/overview", "GET /v1/partners", "GET /v1/webhook_endpoints?limit=100", "GET /v1/audit_log?limit=100", "GET /v1/search?id=d1-1"} {
			installed.AwaitOK(line)
		}
		installed.Must(204, "DELETE /v1/partners/p2", "")
		installed.AwaitMetric(`waybill_outcomes_total{result="succeeded"}`, 1000)
		process.Stop()
	})
	var file *backup.File
	measure("backup", func() {
		file, err = backup.Take(ctx, objects, prefix)
		expect.NoError(b, err)
	})
	expect.NoError(b, client.FlushAll(ctx).Err())
	measure("restore", func() {
		_, err := (&backup.Restore{
			Cluster: kafka.Cluster{Brokers: []string{installed.Kafka}, Prefix: prefix, Logger: zap.NewNop()}, Registry: objects, Ledger: ledgers, Keyring: keyring,
			Dedupe: dedupe.Store{Client: client, Prefix: prefix, Window: time.Hour}, Progress: func(string, int64, int64) {},
		}).Run(ctx, file)
		expect.NoError(b, err)
	})
	b.ReportMetric(0, "ns/op")
}
