//go:build benchmark || full

package console_test

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/spf13/pflag"
	"github.com/twmb/franz-go/pkg/kgo"
	"go.uber.org/zap"

	"github.com/waybill-hq/waybill/pkg/event"
	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/base/secret"
	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/model/policy"
	"github.com/waybill-hq/waybill/pkg/internal/model/profile"
	"github.com/waybill-hq/waybill/pkg/internal/service"
	"github.com/waybill-hq/waybill/pkg/internal/service/config"
	"github.com/waybill-hq/waybill/pkg/internal/store/ledger"
	"github.com/waybill-hq/waybill/pkg/internal/store/record"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
	"github.com/waybill-hq/waybill/pkg/internal/store/topic"
	"github.com/waybill-hq/waybill/pkg/internal/tool/client"
	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/stack"
)

func TestMain(m *testing.M) { stack.Main(m) }

const (
	operatorKey = "the-operator-key-of-the-benchmark"
	partitions  = 4
	// One delivery in this many has failed, and one endpoint in this many is failing.
	failingShare = 47
)

// BenchmarkPages times each page in a large installation and, in turn with it, in a small one. Both run the api role alone.
func BenchmarkPages(b *testing.B) {
	small, large := install(b, 100, 10_000), install(b, 10_000, 1_000_000)
	for index, page := range large.pages {
		b.Run(page.name, func(b *testing.B) {
			var inSmall, inLarge []float64
			for b.Loop() {
				inSmall, inLarge = append(inSmall, small.time(b, index)), append(inLarge, large.time(b, index))
			}
			median := func(times []float64) float64 { return slices.Sorted(slices.Values(times))[len(times)/2] }
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(median(inSmall), "small-ms")
			b.ReportMetric(median(inLarge), "large-ms")
			b.ReportMetric(median(inLarge)/median(inSmall), "ratio")
		})
	}
}

type installation struct {
	base    string
	browser *http.Client
	pages   []struct{ name, path string }
}

func (i *installation) fetch(b *testing.B, path string) int {
	response, err := i.browser.Get(i.base + path)
	expect.NoError(b, err)
	defer response.Body.Close()
	_, err = io.Copy(io.Discard, response.Body)
	expect.NoError(b, err)
	return response.StatusCode
}

func (i *installation) time(b *testing.B, page int) (milliseconds float64) {
	started := time.Now()
	if status := i.fetch(b, i.pages[page].path); status != http.StatusOK {
		b.Fatalf("%s: %d", i.pages[page].path, status)
	}
	return time.Since(started).Seconds() * 1000
}

func install(b *testing.B, endpointCount, deliveryCount int) *installation {
	flags := pflag.NewFlagSet("", pflag.ContinueOnError)
	config.AddFlags(flags)
	settings, _, err := config.Load(config.Input{Flags: flags, Defaults: map[string]string{
		"kafka_brokers": stack.KafkaAddress(b), "redis_url": "redis://" + stack.RedisAddress(b), "prefix": stack.Prefix(), "roles": "api",
		"data_dir": b.TempDir(), "operator_key": operatorKey, "encryption_key": secret.Generate("").Reveal(),
	}})
	expect.NoError(b, err)
	expect.NoError(b, topic.ApplyBuiltIn(b.Context(), service.Cluster(settings, zap.NewNop())))
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	expect.NoError(b, err)
	ctx, stop := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() {
		if err := service.Run(ctx, settings, listener, zap.NewNop()); err != nil {
			b.Error(err)
		}
	})
	b.Cleanup(func() {
		stop()
		running.Wait()
	})
	api := client.Client{URL: "http://" + listener.Addr().String(), Key: operatorKey}
	expect.NoError(b, api.AwaitReady(ctx, time.Minute))
	routes := addEndpoints(b, settings, endpointCount)
	sample := addDeliveries(b, settings, routes, deliveryCount)
	// A replay is refused until the history has everything.
	for deadline := time.Now().Add(20 * time.Minute); ; {
		if _, err = api.Post(ctx, "/v1/webhook_endpoints/"+sample.Endpoint.String()+"/replay?status=cancelled", ""); err == nil || time.Now().After(deadline) {
			expect.NoError(b, err)
			break
		}
	}

	jar, _ := cookiejar.New(nil)
	made := &installation{base: api.URL + "/console", browser: &http.Client{Jar: jar}}
	response, err := made.browser.PostForm(made.base+"/sign-in", url.Values{"key": {operatorKey}})
	expect.NoError(b, err)
	response.Body.Close()
	endpoint := "/endpoints/" + sample.Endpoint.String()
	made.pages = []struct{ name, path string }{
		{"overview", "/?period=24h"}, {"partners", "/partners"}, {"endpoints", "/endpoints?contains=hooks"}, {"approvals", "/approvals"},
		{"deliveries", endpoint}, {"failed-deliveries", endpoint + "?status=failed"}, {"delivery", endpoint + "/deliveries/" + sample.ID.String()},
		{"timeline", "/documents?partner=" + sample.Event.PartnerID + "&id=" + sample.Event.DocumentID}, {"dead-letters", "/dead-letters"},
		{"search-event", "/search?q=" + sample.Event.ID}, {"search-document", "/search?q=" + sample.Event.DocumentID}, {"search-delivery", "/search?q=" + sample.ID.String()},
	}
	return made
}

// addEndpoints gives each partner ten, with the health that a sender would have recorded.
func addEndpoints(b *testing.B, settings config.Settings, count int) (routes []registry.Route) {
	redis := service.ConnectRedis(settings)
	defer redis.Close()
	objects, ledgers := registry.New(redis, settings.Prefix, settings.Keyring), ledger.Store{Client: redis, Prefix: settings.Prefix}
	for index := range count {
		routes = append(routes, registry.Route{ID: ids.NewEndpoint(), PartnerID: fmt.Sprint("partner-", index/10), Partition: int32(index % partitions), Types: []string{"*"}})
	}
	for batch := range slices.Chunk(routes, 200) {
		expect.NoError(b, objects.Update(b.Context(), func(change *registry.Change) error {
			for _, route := range batch {
				endpoint := registry.Endpoint{Route: route, Status: policy.Active, HTTPMethod: http.MethodPost, CreatedAt: time.Now()}
				endpoint.URL.URL, endpoint.Secrets = secret.Text("https://127.0.0.1:1/hooks/"+route.ID.String()), []profile.Secret{profile.NewSecret("", false)}
				change.PutPartner(registry.Partner{ID: route.PartnerID, Name: route.PartnerID, Profile: profile.Default})
				change.PutEndpoint(endpoint)
			}
			return nil
		}))
	}
	for partition := range partitions {
		claim, _, err := ledgers.Claim(b.Context(), int32(partition))
		expect.NoError(b, err)
		write := &delivery.LedgerWrite{Partition: int32(partition), Sequence: 1, Replace: true, Health: map[ids.Endpoint]delivery.Health{}}
		for index := partition; index < count; index += partitions {
			health := delivery.Health{LastAttempt: time.Now().UnixMilli()}
			if index%failingShare == 0 {
				health.FailingSince = health.LastAttempt
			}
			write.Health[routes[index].ID] = health
		}
		_, err = ledgers.Write(b.Context(), []ledger.Write{{Claim: claim, LedgerWrite: write}})
		expect.NoError(b, err)
	}
	return routes
}

// addDeliveries spreads them and their outcomes over the last day, and half of them go to the newest endpoint. It returns one of those.
func addDeliveries(b *testing.B, settings config.Settings, routes []registry.Route, count int) (sample delivery.Delivery) {
	producer, err := service.Cluster(settings, zap.NewNop()).Producer()
	expect.NoError(b, err)
	defer producer.Close()
	var offsets [partitions]int64
	var records []*kgo.Record
	for index := range count {
		route, at := routes[len(routes)-1], time.Now().Add(-24*time.Hour/time.Duration(count)*time.Duration(count-index))
		if index%2 == 1 {
			route = routes[index/2%len(routes)]
		}
		id := fmt.Sprint("event-", index)
		made := delivery.Delivery{ID: ids.DeliveryOf(route.ID, id), Endpoint: route.ID, CreatedAt: at, Origin: delivery.Origin{Offset: int64(index)}, Event: event.Event{
			ID: id, Type: "order.changed", PartnerID: route.PartnerID, DocumentID: fmt.Sprint("SO-", index%2, "-", index/10), CorrelationID: id, OccurredAt: at, Data: []byte(`{"state":"PACKED"}`),
		}}
		outcome := record.Outcome{
			DeliveryID: made.ID.String(), Endpoint: route.ID, Partition: route.Partition, Offset: offsets[route.Partition],
			Result: string(delivery.Succeeded), Attempt: 1, At: at, Duration: time.Duration(index%90) * time.Millisecond, StatusCode: http.StatusOK,
		}
		offsets[route.Partition]++
		if index%failingShare == 0 {
			outcome.Result, outcome.StatusCode = string(delivery.Exhausted), http.StatusInternalServerError
		}
		if index == count/2 {
			sample = made
		}
		records = append(records, record.EncodeDelivery(settings.Prefix, route.Partition, &made), outcome.Record(settings.Prefix))
		if len(records) == 10_000 || index == count-1 {
			expect.NoError(b, producer.Write(b.Context(), records))
			records = nil
		}
	}
	return sample
}
