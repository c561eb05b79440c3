package e2e

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	standardwebhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/harness"
)

func TestTheStandardWebhooksLibraryAcceptsJSONAndAvroEvents(t *testing.T) {
	t.Parallel()
	installed := harness.Install(t)
	installed.Serve()
	receiver := harness.NewReceiver(t, nil)
	endpoint := installed.AddEndpoint("acme", receiver.URL, "")

	const traceparent = "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01"
	fromJSON := harness.Event("acme", "d", "e1", "{ \"z\" : 599.00,\n \"a\": \"x y\" }")
	fromJSON.Timestamp, fromJSON.Headers = time.Now().Truncate(time.Second), []kgo.RecordHeader{{Key: "traceparent", Value: []byte(traceparent)}}
	stamp := fromJSON.Timestamp.UTC().Format(time.RFC3339)
	value, err := harness.Codec(t, "event.avsc").SingleFromNative(nil, map[string]any{
		"id": "e2", "type": "order.changed", "partner_id": "acme", "document_id": map[string]any{"string": "d"},
		"occurred_at": map[string]any{"long.timestamp-micros": time.Date(2026, 3, 1, 8, 0, 0, 120e6, time.UTC)}, "data": `{"e":1E3}`,
	})
	if err != nil {
		t.Fatal(err)
	}
	installed.Produce(fromJSON, kgo.KeySliceRecord([]byte("acme/d"), value))
	receiver.Await(2)
	rotated := installed.Must(200, "PATCH "+endpoint.Path, `{"rotate_secret": true}`).Get("secret")
	installed.Produce(harness.Event("acme", "d", "e3", `{}`))

	requests := receiver.Await(3)
	expect.Equal(t, "body", string(requests[0].Body), `{"type":"order.changed","timestamp":"`+stamp+`","data":{"z":599.00,"a":"x y"}}`)
	expect.Equal(t, "body", string(requests[1].Body), `{"type":"order.changed","timestamp":"2026-03-01T08:00:00.12Z","data":{"e":1E3}}`)
	expect.Equal(t, "traceparent", requests[0].Header.Get("Traceparent"), traceparent)
	expect.Equal(t, "type", requests[0].Method+" "+requests[0].Header.Get("Content-Type"), "POST application/json")
	expect.Contains(t, requests[0].Header.Get("User-Agent"), "Waybill/")
	for index, request := range requests {
		for _, secret := range []string{endpoint.Secret, rotated} {
			library, err := standardwebhooks.NewWebhook(secret)
			if err != nil {
				t.Fatal(err)
			}
			expect.Equal(t, fmt.Sprint("request ", index, " verifies"), library.Verify(request.Body, request.Header) == nil, secret == endpoint.Secret || index == 2)
		}
	}
}

func TestAnEventPublishedManyTimesIsDeliveredOnce(t *testing.T) {
	t.Parallel()
	installed := harness.Install(t, "--partitions", "4")
	installed.Serve()
	receiver := harness.NewReceiver(t, nil)
	installed.AddEndpoint("acme", receiver.URL+"/acme", "")
	installed.AddEndpoint("other", receiver.URL+"/other", "")
	records := []*kgo.Record{harness.Event("other", "d", "same", `{}`)}
	for copies := range 20 {
		records = append(records, harness.Event("acme", "d", "same", `{}`))
		records[len(records)-1].Key = fmt.Append(nil, "spread over partitions ", copies)
	}
	installed.Produce(records...)
	installed.AwaitMetric(`waybill_events_total{result="duplicate"}`, 19)
	installed.Consume("outcomes", 21)
	expect.Equal(t, "accepted events", installed.Metric(`waybill_events_total{result="accepted"}`), 2)
	expect.Equal(t, "requests", len(receiver.Await(2)), 2)
}

func TestEventsPublishedBeforeTheFirstFanOutAreNotSkipped(t *testing.T) {
	t.Parallel()
	installed := harness.Install(t)
	installed.Serve("--roles", "api")
	receiver := harness.NewReceiver(t, nil)
	installed.AddEndpoint("acme", receiver.URL, "")
	installed.Produce(harness.Steps("acme", 4, 0, 3)...)
	installed.Serve("--roles", "fanout")
	installed.Must(404, "GET /v1/partners", "")
	installed.Consume("deliveries", 12)
	installed.Serve("--roles", "sender,relay")
	harness.AwaitInOrder(t, receiver, 12)
}

func TestInvalidEventsGoToTheDLQAndThePartitionGoesOn(t *testing.T) {
	t.Parallel()
	installed := harness.Install(t, "--partitions", "1")
	installed.Serve()
	receiver := harness.NewReceiver(t, nil)
	installed.AddEndpoint("acme", receiver.URL, "")
	cases := [][2]string{
		{"", "no value"},
		{"plain words", "not valid JSON"},
		{`{"id":"1","type":"a","data":{}}`, "partner_id: is required"},
		{`{"id":"1","type":"a","partner_id":"acme","data":[]}`, "data: must be a JSON object"},
		{`{"id":"1","type":"a","partner_id":"acme","occurred_at":"2026-01-01T10:00:00","data":{}}`, "no time zone"},
		{"\xc3\x01\x01\x02\x03\x04\x05\x06\x07\x08", "fingerprint 0102030405060708"},
	}
	var records []*kgo.Record
	for _, each := range cases {
		records = append(records, &kgo.Record{Key: []byte("k"), Value: []byte(each[0]), Headers: []kgo.RecordHeader{
			{Key: "origin", Value: []byte("erp")}, {Key: "waybill-reason", Value: []byte("forged")},
		}})
	}
	// It fits the input topic only compressed.
	huge := &kgo.Record{Key: []byte("k"), Value: []byte(strings.Repeat("x", 3<<20))}
	installed.Produce(append(records, huge, harness.Event("acme", "d", "good", `{}`))...)
	receiver.AwaitAccepted(1)

	letters := installed.Consume("dlq", len(cases)+1)
	for index, each := range cases {
		expect.Equal(t, "value", string(letters[index].Value), each[0])
		expect.Equal(t, "headers", harness.Header(letters[index], "waybill-reason")+" "+harness.Header(letters[index], "origin"), "invalid_event erp")
		expect.Contains(t, harness.Header(letters[index], "waybill-detail"), each[1])
	}
	expect.Equal(t, "the cut record's source", harness.Header(letters[len(cases)], "waybill-source"), fmt.Sprintf("%s.events/0/%d", installed.Prefix, len(cases)))
	expect.Equal(t, "its former size", harness.Header(letters[len(cases)], "waybill-cut-from-bytes"), fmt.Sprint(3<<20+1))
}

func TestAbortedTransactionsAreNeverSent(t *testing.T) {
	t.Parallel()
	installed := harness.Install(t)
	installed.Serve()
	receiver := harness.NewReceiver(t, nil)
	installed.AddEndpoint("acme", receiver.URL, "")
	producer := installed.Client(kgo.TransactionalID(installed.Prefix))
	for index, record := range []*kgo.Record{harness.Steps("acme", 1, 0, 1)[0], harness.Steps("acme", 1, 7, 8)[0], harness.Steps("acme", 1, 1, 2)[0]} {
		expect.Equal(t, "begin", producer.BeginTransaction(), nil)
		expect.Equal(t, "produce", producer.ProduceSync(t.Context(), record).FirstErr(), nil)
		expect.Equal(t, "end", producer.EndTransaction(t.Context(), index != 1), nil)
	}
	harness.AwaitInOrder(t, receiver, 2)
	expect.Equal(t, "invalid events", installed.Metric(`waybill_events_total{result="invalid"}`), 0)
}

func TestTypesAndFiltersChooseTheEndpoints(t *testing.T) {
	t.Parallel()
	installed := harness.Install(t, "--partitions", "1")
	installed.Serve()
	receiver := harness.NewReceiver(t, nil)
	installed.Must(201, "POST /v1/partners", `{"id": "acme"}`)
	installed.Must(201, "POST /v1/event_types", `{"name": "order.paid", "document_pointer": "/order"}`)
	var filtered string
	for path, fields := range map[string]string{
		"all": `"types": ["*"]`, "orders": `"types": ["order.*"]`, "paid": `"types": ["order.paid"]`,
		"large": `"types": ["*"], "filter": "data.total > 100"`,
	} {
		if id := installed.Must(201, "POST /v1/webhook_endpoints", `{"partner_id": "acme", "url": "%s/%s", %s}`, receiver.URL, path, fields).Get("id"); path == "large" {
			filtered = id
		}
	}
	accepted := installed.Must(202, "POST /v1/events", `{"events": [
		{"id": "1", "partner_id": "acme", "type": "order.paid", "data": {"n": 1, "order": 7, "total": 150.5}},
		{"id": "2", "partner_id": "acme", "type": "order.line.added", "data": {"n": 2, "total": 5}},
		{"id": "3", "partner_id": "acme", "type": "orders", "data": {"n": 3, "total": "unknown"}},
		{"partner_id": "nobody", "type": "order.paid", "data": {}}]}`)
	expect.Contains(t, accepted.Get("ids"), `["1","2","3","evt_`)
	expect.Equal(t, "the key that the document pointer gives", string(installed.Consume("events", 1)[0].Key), "acme/7")
	installed.AwaitMetric(`waybill_events_total{result="unrouted"}`, 1)
	installed.Consume("outcomes", 9)

	var got []string
	for _, request := range receiver.Requests() {
		got = append(got, request.URI+request.Get("data.n"))
	}
	slices.Sort(got)
	expect.Equal(t, "requests", strings.Join(got, " "), "/all1 /all2 /all3 /large1 /large3 /orders1 /orders2 /paid1")
	installed.AwaitValue("GET /v1/webhook_endpoints/"+filtered, "filter_error.event_id", "3")
}

func TestARoundThatIsSplitBySizeKeepsItsOrder(t *testing.T) {
	t.Parallel()
	installed := harness.Install(t, "--partitions", "1")
	installed.Serve("--roles", "api")
	receiver := harness.NewReceiver(t, nil)
	installed.AddEndpoint("acme", receiver.URL, "")
	// Compressed, they all come in one poll, and together they pass the 16 MiB at which a round is split.
	records := harness.Steps("acme", 1, 0, 20)
	for _, record := range records {
		record.Value = []byte(strings.Replace(string(record.Value), "}}", `,"padding":"`+strings.Repeat("x", 900<<10)+`"}}`, 1))
	}
	expect.Equal(t, "produce", installed.Client(kgo.ProducerBatchCompression(kgo.ZstdCompression())).ProduceSync(t.Context(), records...).FirstErr(), nil)
	installed.Serve("--roles", "fanout,sender")
	expect.Equal(t, "repeats", harness.AwaitInOrder(t, receiver, len(records)), 0)
}
