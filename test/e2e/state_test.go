package e2e

import (
	"fmt"
	"net/http"
	"testing"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/harness"
	"github.com/waybill-hq/waybill/test/stack"
)

func TestAnEmptyRedisStopsThePipelineInsteadOfDroppingEvents(t *testing.T) {
	t.Parallel()
	installed := harness.Install(t)
	first := installed.Serve()
	receiver := harness.NewReceiver(t, nil)
	installed.AddEndpoint("acme", receiver.URL, "")
	installed.Produce(harness.Steps("acme", 1, 0, 1)...)
	installed.Consume("outcomes", 1)

	redis, moved := stack.Redis(t), stack.Redis(t).Keys(t.Context(), installed.Prefix+":*:{registry}*").Val()
	for _, key := range moved {
		expect.Equal(t, "moving a key away", redis.Rename(t.Context(), key, "away:"+key).Err(), nil)
	}
	installed.Produce(harness.Steps("acme", 1, 1, 2)...)
	awaitNotReady(t, installed, "the registry is gone from Redis")
	installed.Must(http.StatusServiceUnavailable, "POST /v1/partners", `{"id": "other"}`)
	first.Stop()
	installed.Start()
	awaitNotReady(t, installed, "the registry is gone from Redis")

	for _, key := range moved {
		redis.Rename(t.Context(), "away:"+key, key)
	}
	expect.Equal(t, "repeats", harness.AwaitInOrder(t, receiver, 2), 0)
}

func TestAnUnreadableEndpointKeepsItsDeliveriesAndOthersGoOn(t *testing.T) {
	t.Parallel()
	installed := harness.Install(t, "--partitions", "1")
	first := installed.Serve()
	damaged, healthy := harness.NewReceiver(t, nil), harness.NewReceiver(t, nil)
	endpoint := installed.AddEndpoint("acme", damaged.URL, "")
	installed.AddEndpoint("acme", healthy.URL, "")
	first.Stop()

	redis, key, field := stack.Redis(t), installed.Prefix+":v1:{registry}:objects", "endpoint/"+endpoint.ID
	stored := redis.HGet(t.Context(), key, field).Val()
	expect.Lacks(t, stored, endpoint.Secret, damaged.URL)
	redis.HSet(t.Context(), key, field, stored[:len(stored)/2])
	second := installed.Serve()
	installed.Produce(harness.Steps("acme", 2, 0, 3)...)
	harness.AwaitInOrder(t, healthy, 6)
	second.AwaitOutput(`"endpoint_id":"` + endpoint.ID + `","error":"its stored record is damaged"`)
	expect.Contains(t, installed.Must(200, "GET "+endpoint.Path, "").Get("problem"), "damaged")
	installed.Must(409, "PATCH "+endpoint.Path, `{"status": "active"}`)
	second.Stop()

	redis.HSet(t.Context(), key, field, stored)
	installed.Serve()
	harness.AwaitInOrder(t, damaged, 6)
}

func TestTheEncryptionKeyCanBeReplaced(t *testing.T) {
	t.Parallel()
	const oldKey, newKey = "MDEyMzQ1Njc4OWFiY2RlZjAxMjM0NTY3ODlhYmNkZWY=", "ZmVkY2JhOTg3NjU0MzIxMGZlZGNiYTk4NzY1NDMyMTA="
	installed := harness.Install(t)
	serve := func(keys string) *harness.Process { return installed.Serve("--roles", "api", "--encryption-key", keys) }
	first := serve(oldKey)
	endpoint := installed.AddEndpoint("acme", "https://127.0.0.1:1/hook", "")
	first.Stop()

	second := serve(newKey)
	expect.Contains(t, installed.Must(200, "GET "+endpoint.Path, "").Get("problem"), "WAYBILL_ENCRYPTION_KEY")
	second.Stop()
	serve(newKey + "," + oldKey).Stop()
	serve(newKey)
	expect.Equal(t, "url", installed.Must(200, "GET "+endpoint.Path, "").Get("url"), "https://127.0.0.1:1/hook")
}

func TestDeletingAnEndpointCancelsWhatWaitsAndFreesItsState(t *testing.T) {
	t.Parallel()
	installed := harness.Install(t, "--partitions", "1")
	installed.Serve()
	receiver, _ := harness.Switchable(t, http.StatusInternalServerError)
	endpoint := installed.AddEndpoint("acme", receiver.URL, `"policy": {"retry_intervals": ["1h"]}`)
	installed.Produce(harness.Steps("acme", 1, 0, 5)...)
	installed.AwaitMetric("waybill_deliveries_pending", 5)
	installed.Must(204, "DELETE "+endpoint.Path, "")
	installed.AwaitMetric(`waybill_outcomes_total{result="cancelled"}`, 5)
	installed.Must(404, "GET "+endpoint.Path, "")
	redis := stack.Redis(t)
	harness.Eventually(t, "the ledger to forget the endpoint", func() ([]string, bool) {
		pages, _ := redis.HScan(t.Context(), installed.Prefix+":v1:{ledger.0}:state", 0, "[ph][ae][ga][el]*", 1000).Val()
		return pages, len(pages) == 0
	})
}

func TestRetriesGoToACorrectedURL(t *testing.T) {
	t.Parallel()
	installed := harness.Install(t)
	installed.Serve()
	wrong, _ := harness.Switchable(t, http.StatusNotFound)
	right := harness.NewReceiver(t, nil)
	endpoint := installed.AddEndpoint("acme", wrong.URL, `"policy": {"retry_intervals": [1, 1, 1, 1, 1, 5, 5, 5, 5, 5]}`)
	installed.Produce(harness.Steps("acme", 2, 0, 3)...)
	wrong.Await(2)
	installed.Must(200, "PATCH "+endpoint.Path, `{"url": %q}`, right.URL)
	harness.AwaitInOrder(t, right, 6)
}

func TestAnEndpointGetsTheEventPublishedRightAfterItsCreation(t *testing.T) {
	t.Parallel()
	const endpoints = 40
	installed := harness.Install(t, "--partitions", "4")
	installed.Serve("--roles", "fanout")
	installed.Serve("--roles", "fanout,sender")
	installed.Serve("--roles", "api")
	receiver, producer := harness.NewReceiver(t, nil), installed.Client(kgo.ProducerLinger(0))
	for number := range endpoints {
		partner := fmt.Sprint("partner", number)
		installed.AddEndpoint(partner, receiver.URL+"/"+partner, "")
		expect.Equal(t, "produce", producer.ProduceSync(t.Context(), harness.Steps(partner, 1, 0, 1)...).FirstErr(), nil)
	}
	expect.Equal(t, "repeats", harness.AwaitInOrder(t, receiver, endpoints), 0)
}

func TestAnEndpointThatCannotBeDecryptedKeepsItsDeliveriesAndOthersGoOn(t *testing.T) {
	t.Parallel()
	const lostKey = "ZmVkY2JhOTg3NjU0MzIxMGZlZGNiYTk4NzY1NDMyMTA="
	installed := harness.Install(t, "--partitions", "1")
	sealed, healthy := harness.NewReceiver(t, nil), harness.NewReceiver(t, nil)
	first := installed.Serve("--roles", "api", "--encryption-key", lostKey)
	endpoint := installed.AddEndpoint("acme", sealed.URL, "")
	first.Stop()

	second := installed.Serve()
	installed.AddEndpoint("acme", healthy.URL, "")
	installed.Produce(harness.Steps("acme", 2, 0, 3)...)
	harness.AwaitInOrder(t, healthy, 6)
	second.AwaitOutput(`"endpoint_id":"` + endpoint.ID + `","error":"`)
	expect.Contains(t, second.Output(), "an endpoint's deliveries wait", "WAYBILL_ENCRYPTION_KEY")
	second.Stop()

	installed.Serve("--encryption-key", lostKey)
	expect.Equal(t, "repeats", harness.AwaitInOrder(t, sealed, 6), 0)
}
