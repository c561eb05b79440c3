package e2e

import (
	"crypto/rand"
	"encoding/base64"
	"encoding/binary"
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/linkedin/goavro/v2"
	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/sr"
	"github.com/twmb/franz-go/pkg/sr/srfake"

	"github.com/waybill-hq/waybill/pkg/event"
	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/harness"
)

// serveAcme runs an installation with one partition, so that all records keep their order, and an endpoint for the partner acme.
func serveAcme(t *testing.T, arguments ...string) (*harness.Installation, *harness.Process, *harness.Receiver) {
	installed := harness.Install(t, "--partitions", "1")
	process := installed.Serve(arguments...)
	receiver := harness.NewReceiver(t, nil)
	installed.AddEndpoint("acme", receiver.URL, `"policy": {"ordering": "endpoint"}`)
	return installed, process, receiver
}

func expectData(t *testing.T, receiver *harness.Receiver, want ...string) {
	t.Helper()
	var got []string
	for _, request := range receiver.Await(len(want)) {
		got = append(got, request.Get("data"))
	}
	expect.Equal(t, "data", strings.Join(got, "\n"), strings.Join(want, "\n"))
}

func expectDeadLetters(t *testing.T, installed *harness.Installation, causes ...string) {
	t.Helper()
	letters := installed.Consume("dlq", len(causes))
	expect.Equal(t, "dead letters", len(letters), len(causes))
	for index, cause := range causes {
		expect.Equal(t, "reason", harness.Header(letters[index], "waybill-reason"), "invalid_event")
		expect.Contains(t, harness.Header(letters[index], "waybill-detail"), cause)
	}
}

func envelopeSchema(data string) string {
	return `{"type":"record","name":"Paid","fields":[{"name":"id","type":"string"},{"name":"type","type":"string"},` +
		`{"name":"partner_id","type":"string"},{"name":"data","type":` + data + `}]}`
}

// avroEvent encodes an event of an envelopeSchema whose data is already in Avro.
func avroEvent(header []byte, id, data string) *kgo.Record {
	for _, field := range []string{id, "order.paid", "acme"} {
		header = append(binary.AppendVarint(header, int64(len(field))), field...)
	}
	return kgo.SliceRecord(append(header, data...))
}

func confluentHeader(id uint32) []byte { return binary.BigEndian.AppendUint32([]byte{0}, id) }

func singleObjectHeader(t *testing.T, schema string) []byte {
	compiled, err := goavro.NewCodec(schema)
	if err != nil {
		t.Fatal(err)
	}
	return binary.LittleEndian.AppendUint64([]byte{0xC3, 0x01}, compiled.Rabin)
}

func TestConfluentRecordsWaitForTheRegistryAndUnknownOnesAreDeadLettered(t *testing.T) {
	t.Parallel()
	const password = "registry-p@ssword"
	registry := srfake.New(srfake.WithAuth("Basic " + base64.StdEncoding.EncodeToString([]byte("waybill:"+password))))
	defer registry.Close()
	registry.SeedSchema("money", 1, 1, sr.Schema{Schema: `{"type":"record","name":"Money","fields":[
		{"name":"total","type":{"type":"bytes","logicalType":"decimal","precision":9,"scale":2}}]}`})
	registry.SeedSchema("paid", 1, 2, sr.Schema{Schema: envelopeSchema(`"Money"`), References: []sr.SchemaReference{{Name: "Money", Subject: "money", Version: 1}}})
	registry.SeedSchema("paid", 2, 3, sr.Schema{Schema: envelopeSchema(`{"type":"map","values":"long"}`)})
	registry.SeedSchema("json", 1, 4, sr.Schema{Schema: `{"type":"object"}`, Type: sr.TypeJSON})
	registry.SeedSchema("proto", 1, 5, sr.Schema{Schema: `syntax = "proto3"; message Paid {}`, Type: sr.TypeProtobuf})
	var down atomic.Bool
	down.Store(true)
	registry.Intercept(func(writer http.ResponseWriter, _ *http.Request) bool {
		failing := down.Load()
		if failing {
			writer.WriteHeader(http.StatusServiceUnavailable)
		}
		return failing
	})
	installed, process, receiver := serveAcme(t, "--schema-registry-url", strings.Replace(registry.URL(), "//", "//waybill:registry-p%40ssword@", 1))

	installed.Produce(
		avroEvent(confluentHeader(2), "1", "\x06\x00\xe9\xfc"),
		avroEvent(confluentHeader(99), "2", ""),
		avroEvent(confluentHeader(3), "3", "\x02\x02n\x0e\x00"),
		avroEvent(confluentHeader(5), "4", ""),
		kgo.SliceRecord(append(confluentHeader(4), harness.Event("acme", "d", "5", `{"e":1E3}`).Value...)),
		avroEvent(confluentHeader(2), "6", "\x02\xff"),
	)
	process.AwaitOutput("events wait until the Schema Registry gives schema id 2")
	installed.AwaitMetric("waybill_partitions_awaiting_schema", 1)
	expect.Equal(t, "invalid events while it is down", installed.Metric(`waybill_events_total{result="invalid"}`), 0)
	down.Store(false)
	expectData(t, receiver, `{"total":599.00}`, `{"n":7}`, `{"e":1E3}`, `{"total":-0.01}`)
	expectDeadLetters(t, installed, "schema id 99: the Schema Registry does not know it", "has no message at the indexes")
	expect.Lacks(t, process.Output(), "ssword")
}

func TestTheCatalogEnforcesItsSchemaAndReadsEachAvroVersion(t *testing.T) {
	t.Parallel()
	installed, _, receiver := serveAcme(t)
	old := envelopeSchema(`{"type":"record","name":"Data","fields":[{"name":"count","type":"int"}]}`)
	dated := `{"type":"record","name":"Data","fields":[{"name":"count","type":"int"},{"name":"at","type":{"type":"long","logicalType":"timestamp-%s"}}]}`
	newer := envelopeSchema(fmt.Sprintf(dated, "millis"))
	const schema = `{"properties":{"count":{"type":"integer","minimum":1}}}`
	installed.Must(201, "POST /v1/event_types", `{"name":"order.paid","schema":%s,"avro_schemas":[%s,%q]}`, schema, old, newer)
	expect.Equal(t, "the schema as shown", installed.Must(200, "GET /v1/event_types/order.paid", "").Get("schema"), schema)
	expect.Contains(t, installed.Must(409, "POST /v1/event_types", `{"name":"b","avro_schemas":[%s]}`, envelopeSchema(fmt.Sprintf(dated, "micros"))).Body, "logical types")
	expect.Contains(t, installed.Must(400, "POST /v1/event_types", `{"name":"b","schema":{"$ref":"%s/schema"}}`, receiver.URL).Body, "no URL or file is ever loaded")

	const bad = `{"id":"bad","type":"order.paid","partner_id":"acme","data":{"count":"two"}}`
	expect.Contains(t, installed.Must(400, "POST /v1/events", bad).Get("error.message"), "data.count: got string, want integer")
	installed.Produce(kgo.StringRecord(bad),
		avroEvent(singleObjectHeader(t, old), "0", "\x00"),
		avroEvent(singleObjectHeader(t, newer), "1", "\x02\x14"),
		avroEvent(singleObjectHeader(t, old), "2", "\x04"))
	expectData(t, receiver, `{"count":1,"at":"1970-01-01T00:00:00.01Z"}`, `{"count":2}`)
	expectDeadLetters(t, installed, "data.count: got string", "data.count: minimum")

	installed.Must(200, "PATCH /v1/event_types/order.paid", `{"schema":null}`)
	installed.Must(202, "POST /v1/events", bad)
	expect.Equal(t, "data without the schema", receiver.Await(3)[2].Get("data"), `{"count":"two"}`)
}

func TestTheInputsFileOfTheManualMapsExistingTopics(t *testing.T) {
	t.Parallel()
	installed := harness.Install(t, "--partitions", "1")
	orders, billing := installed.Prefix+".shop", installed.Prefix+".billing"
	since := time.Now().Add(-time.Hour)
	file := harness.WriteFile(t, "inputs.yaml", harness.Snippet(t, "publishing.md", "Existing topics",
		"shop.orders", orders, "billing.events", billing, "2026-01-01T00:00:00Z", since.Format(time.RFC3339)))
	expect.Contains(t, run(t, installed, 1, "serve", "--inputs-file", file), "missing input topics", orders, "WAYBILL_INPUTS_FILE")
	own := harness.WriteFile(t, "inputs.yaml", "inputs: [{topic: "+installed.Prefix+".dlq}]")
	expect.Contains(t, run(t, installed, 1, "serve", "--inputs-file", own), "one of Waybill's own topics")

	if _, err := kadm.NewClient(installed.Client()).CreateTopics(t.Context(), 1, 1, nil, orders, billing); err != nil {
		t.Fatal(err)
	}
	installed.Serve("--roles", "api")
	receiver := harness.NewReceiver(t, nil)
	installed.AddEndpoint("acme", receiver.URL, `"profile": "fpt"`)
	order := func(value []byte) *kgo.Record {
		return &kgo.Record{Topic: orders, Key: []byte("SO-1"), Value: value, Headers: []kgo.RecordHeader{{Key: "tenant", Value: []byte("acme")}}}
	}
	const change = `{"change":{"id":7},"store":12,"total":599.00}`
	history := order([]byte(`{"change":{"id":6}}`))
	history.Timestamp = since.Add(-time.Minute)
	installed.Produce(history, order(nil), order([]byte(change)), order([]byte(change)), order([]byte(`{"change":{}}`)))
	installed.Serve("--inputs-file", file)

	request := receiver.Await(1)[0]
	expect.Equal(t, "the delivery", request.Get("eventType")+" "+request.Get("locationId")+" "+request.Get("data"), "order.changed 12 "+change)
	expectDeadLetters(t, installed, "id: the member at /change/id is missing")
	enveloped := harness.Event("acme", "d", "8", `{"n":8}`)
	enveloped.Topic = billing
	installed.Produce(enveloped)
	expectData(t, receiver, change, `{"n":8}`)
	expect.Equal(t, "ignored records", installed.Metric(`waybill_events_total{result="ignored"}`), 2)
	expect.Equal(t, "duplicates", installed.Metric(`waybill_events_total{result="duplicate"}`), 1)
	expect.Equal(t, "wrong keys", installed.Metric("waybill_key_mismatches_total"), 0)
}

func TestEveryCompressionIsReadAndTombstonesArePassedOver(t *testing.T) {
	t.Parallel()
	installed, _, receiver := serveAcme(t)
	var want []string
	for index, codec := range []kgo.CompressionCodec{kgo.GzipCompression(), kgo.SnappyCompression(), kgo.Lz4Compression(), kgo.ZstdCompression()} {
		want = append(want, fmt.Sprintf(`{"codec":%d,"filler":%q}`, index+1, strings.Repeat("a", 500)))
		results := installed.Client(kgo.ProducerBatchCompression(codec)).ProduceSync(t.Context(),
			harness.Event("acme", "d", fmt.Sprint(index), want[index]), &kgo.Record{Key: []byte("acme/d")})
		expect.Equal(t, "produce", results.FirstErr(), nil)
	}
	expectData(t, receiver, want...)
	for index, stored := range installed.Consume("events", 8) {
		if stored.Value != nil {
			expect.Equal(t, "the batch's codec", int(stored.Attrs.CompressionType()), index/2+1)
		}
	}
	installed.AwaitMetric(`waybill_events_total{result="ignored"}`, 4)
	expect.Equal(t, "invalid events", installed.Metric(`waybill_events_total{result="invalid"}`), 0)
}

func TestWrongKeysAreCountedAndWarnedOfOnce(t *testing.T) {
	t.Parallel()
	installed, process, receiver := serveAcme(t)
	records := append(harness.Steps("acme", 1, 0, 4), harness.Event("acme", "", "no document", `{}`))
	records[1].Key, records[2].Key, records[3].Key = nil, []byte("d0"), []byte("acme/d1")
	installed.Produce(records...)
	receiver.Await(5)
	expect.Equal(t, "wrong keys", installed.Metric("waybill_key_mismatches_total"), 3)
	process.Stop()
	expect.Equal(t, "warnings", strings.Count(process.Output(), "is not partner_id/document_id"), 1)
	expect.Contains(t, process.Output(), `"expected_key":"acme/d0"`, "murmur2")
}

func TestAnEventAtTheLimitsArrivesWholeAndOnePastThemIsRefused(t *testing.T) {
	t.Parallel()
	installed := harness.Install(t, "--partitions", "1")
	installed.Serve()
	receiver, _ := harness.Switchable(t, http.StatusInternalServerError)
	installed.AddEndpoint("acme", receiver.URL, `"policy": {"retry_intervals": ["20ms"], "jitter": 0}`)
	listing := envelopeSchema(`{"type":"map","values":{"type":"array","items":"null"}}`)
	installed.Must(201, "POST /v1/event_types", `{"name":"order.paid","avro_schemas":[%s]}`, listing)
	sized := func(bytes, depth int) string {
		// Random text, so that compression does not hide a limit on the way.
		filler := make([]byte, bytes)
		rand.Read(filler)
		return strings.Repeat(`{"a":`, depth) + `"` + base64.StdEncoding.EncodeToString(filler)[:bytes-6*depth-2] + `"` + strings.Repeat("}", depth)
	}
	largest := sized(event.MaxDataBytes, event.MaxDataDepth)
	expect.Equal(t, "size", len(largest), event.MaxDataBytes)
	for _, each := range []*kgo.Record{
		harness.Event("acme", "d", "large", sized(event.MaxDataBytes+1, 1)),
		harness.Event("acme", "d", "deep", sized(1000, event.MaxDataDepth+1)),
		avroEvent(singleObjectHeader(t, listing), "huge", string(binary.AppendVarint([]byte("\x02\x02a"), 1<<40))),
	} {
		installed.Produce(each)
	}
	expectDeadLetters(t, installed, "more than the limit of 1 MiB", "more than 64 levels deep", "data.a: claims 1099511627776 items")

	installed.Produce(harness.Event("acme", "d", "largest", largest))
	for _, request := range receiver.Await(2) {
		expect.Equal(t, "the attempt has the data", request.Get("data") == largest, true)
	}
	letter := installed.Consume("dlq", 4)[3]
	expect.Equal(t, "reason", harness.Header(letter, "waybill-reason"), "exhausted")
	expect.Equal(t, "the dead letter has the data", string(harness.DecodeAvro(t, "delivery.avsc", letter)["data"].([]byte)) == largest, true)
}
