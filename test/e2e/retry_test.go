package e2e

import (
	"bytes"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/waybill-hq/waybill/pkg/verify"
	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/harness"
)

func TestAFailedAttemptIsOnItsTierAndAnExhaustedOneOnTheDLQ(t *testing.T) {
	t.Parallel()
	installed := harness.Install(t)
	installed.Serve()
	receiver, _ := harness.Switchable(t, http.StatusForbidden)
	endpoint := installed.AddEndpoint("acme", receiver.URL, `"policy": {"retry_intervals": [6.2, "50ms", "50ms"], "jitter": 0}`)
	const data = `{"z":1,"id":7615917337495251231,"p":599.00,"e":1E3,"s":"é\u00e9<&>\u0000"}`
	installed.Produce(harness.Event("acme", "d", "e1", data))

	retry := installed.Consume("retry.5s", 1)[0]
	expect.Equal[any](t, "the retry's event", harness.DecodeAvro(t, "retry.avsc", retry)["event_id"], "e1")
	expect.Lacks(t, string(retry.Value), "599.00")
	expect.Equal[any](t, "the hop", harness.DecodeAvro(t, "retry.avsc", installed.Consume("retry.1s", 1)[0])["endpoint_id"], endpoint.ID)

	letter := installed.Consume("dlq", 1)[0]
	requests := receiver.Requests()
	expect.Equal(t, "attempts", len(requests), 4)
	if gap := requests[1].At.Sub(requests[0].At); gap < 6200*time.Millisecond {
		t.Errorf("the retry came early, after %s", gap)
	}
	verifier, _ := verify.New(verify.Standard, endpoint.Secret)
	for _, request := range requests {
		expect.Equal(t, "verification", verifier.Verify(request.Header, request.Body), nil)
		expect.Equal(t, "id", request.Header.Get("Webhook-Id"), harness.Header(letter, "waybill-delivery-id"))
		expect.Equal(t, "data", request.Get("data"), data)
	}
	if requests[0].Header.Get("Webhook-Timestamp") == requests[1].Header.Get("Webhook-Timestamp") {
		t.Error("the retry has the first attempt's timestamp")
	}
	expect.Equal(t, "reason", harness.Header(letter, "waybill-reason"), "exhausted")
	expect.Equal(t, "event", harness.Header(letter, "waybill-event-id"), "e1")
	expect.Equal(t, "endpoint", harness.Header(letter, "waybill-endpoint-id"), endpoint.ID)
	expect.Contains(t, harness.Header(letter, "waybill-detail"), "403")
	expect.Equal(t, "the dead letter's data", string(harness.DecodeAvro(t, "delivery.avsc", letter)["data"].([]byte)), data)

	var results []string
	for _, record := range installed.Consume("outcomes", 4) {
		outcome := harness.DecodeAvro(t, "outcome.avsc", record)
		results = append(results, fmt.Sprint(outcome["attempt"], " ", outcome["status_code"], " ", outcome["result"]))
	}
	expect.Equal(t, "outcomes", strings.Join(results, ", "), "1 403 retrying, 2 403 retrying, 3 403 retrying, 4 403 exhausted")

	var returned int
	for _, record := range installed.Consume("deliveries", 4) {
		if _, _, err := harness.Codec(t, "retry.avsc").NativeFromSingle(record.Value); err == nil {
			returned++
		}
	}
	expect.Equal(t, "retries that the relay handed back", returned, 3)
}

func TestRetryAfterAndTerminalStatuses(t *testing.T) {
	t.Parallel()
	installed := harness.Install(t)
	installed.Serve()
	limited := false
	receiver := harness.NewReceiver(t, func(request harness.Request, header http.Header) int {
		switch {
		case request.Get("correlation_id") == "refused":
			return http.StatusUnprocessableEntity
		case !limited:
			limited = true
			header.Set("Retry-After", "2")
			return http.StatusTooManyRequests
		}
		return http.StatusOK
	})
	installed.AddEndpoint("acme", receiver.URL, `"profile": "fgai", `+quickRetries)
	installed.Produce(harness.Event("acme", "d", "refused", `{}`), harness.Event("acme", "d", "limited", `{}`))

	requests := receiver.AwaitAccepted(1)
	if len(requests) != 3 || requests[2].At.Sub(requests[1].At) < 2*time.Second {
		t.Errorf("%+v", requests)
	}
	letter := installed.Consume("dlq", 1)[0]
	expect.Equal(t, "dead letter", harness.Header(letter, "waybill-event-id")+" "+harness.Header(letter, "waybill-reason"), "refused rejected")
}

func TestAnEventAtTheSizeLimitSurvivesARetryAndTheDLQ(t *testing.T) {
	t.Parallel()
	installed := harness.Install(t)
	installed.Environment = append(installed.Environment, "WAYBILL_PAYLOAD_CACHE_MIB=1")
	installed.Serve()
	receiver, _ := harness.Switchable(t, http.StatusInternalServerError)
	installed.AddEndpoint("acme", receiver.URL, `"policy": {"retry_intervals": ["10ms"]}`)
	data := `{"a":"` + strings.Repeat("x", 1<<20-8) + `"}`
	installed.Must(202, "POST /v1/events", `{"type": "big", "partner_id": "acme", "data": %s}`, data)
	letter := installed.Consume("dlq", 1)[0]
	if !bytes.Contains(letter.Value, []byte(data)) || receiver.Await(2)[1].Get("data") != data {
		t.Error("the data did not stay whole")
	}
	refusal := installed.Must(413, "POST /v1/events", `{"type": "big", "partner_id": "acme", "data": %s}`, `{"b":1,`+data[1:])
	expect.Contains(t, refusal.Get("error.message"), "data", "1 MiB")
}

func TestForeignRecordsOnInternalTopicsGoToTheDLQ(t *testing.T) {
	t.Parallel()
	installed := harness.Install(t, "--partitions", "1")
	installed.Serve()
	receiver := harness.NewReceiver(t, nil)
	installed.AddEndpoint("acme", receiver.URL, "")
	installed.Produce(
		&kgo.Record{Topic: installed.Prefix + ".deliveries", Value: []byte("junk")},
		&kgo.Record{Topic: installed.Prefix + ".retry.5s", Value: []byte("junk")},
		harness.Event("acme", "d", "e1", `{}`))
	receiver.AwaitAccepted(1)
	for _, letter := range installed.Consume("dlq", 2) {
		expect.Equal(t, "dead letter", harness.Header(letter, "waybill-reason")+" "+string(letter.Value), "invalid_event junk")
	}
}

func TestARecordOfANewerFormatIsNotPassedOver(t *testing.T) {
	t.Parallel()
	installed := harness.Install(t, "--partitions", "1")
	process := installed.Serve()
	installed.Produce(&kgo.Record{Topic: installed.Prefix + ".deliveries", Headers: []kgo.RecordHeader{{Key: "waybill-format", Value: []byte("2")}}})
	process.AwaitOutput("has format 2: a newer release")
}

func TestADeliveryThatKafkaRemovedIsReportedAndItsLaneGoesOn(t *testing.T) {
	t.Parallel()
	installed := harness.Install(t, "--partitions", "1")
	first := installed.Serve()
	receiver := harness.NewReceiver(t, nil)
	endpoint := installed.AddEndpoint("acme", receiver.URL, `"status": "paused"`)
	installed.Produce(harness.Steps("acme", 1, 0, 1)...)
	installed.Consume("deliveries", 1)
	installed.Produce(harness.Steps("acme", 1, 1, 2)...)
	installed.AwaitMetric("waybill_deliveries_pending", 2)
	first.Stop()

	installed.Produce(harness.Event("acme", "d0", "unread", `{}`))
	var offsets kadm.Offsets
	offsets.AddOffset(installed.Prefix+".deliveries", 0, 1, -1)
	offsets.AddOffset(installed.Prefix+".events", 0, 3, -1)
	if _, err := kadm.NewClient(installed.Client()).DeleteRecords(t.Context(), offsets); err != nil {
		t.Fatal(err)
	}
	second := installed.Serve()
	installed.Must(200, "PATCH "+endpoint.Path, `{"status": "active"}`)
	expect.Equal(t, "the step that arrived", receiver.AwaitAccepted(1)[0].Get("data.step"), "1")
	expect.Contains(t, harness.Header(installed.Consume("dlq", 1)[0], "waybill-detail"), "gone from Kafka")
	second.AwaitOutput("Kafka removed records before they were read")
	installed.AwaitMetric("waybill_records_lost_total", 2)
}
