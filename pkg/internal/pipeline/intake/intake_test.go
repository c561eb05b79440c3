package intake

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/linkedin/goavro/v2"
	"github.com/twmb/franz-go/pkg/kgo"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
	"pgregory.net/rapid"

	"github.com/waybill-hq/waybill/pkg/event"
	"github.com/waybill-hq/waybill/pkg/internal/model/catalog"
	"github.com/waybill-hq/waybill/pkg/internal/store/record"
)

const inputsFile = `inputs:
- {topic: mapped, since: 2020-01-01 00:00:00Z, id: {header: id}, type: {constant: t}, partner_id: {header: tenant}, document_id: {key: true}}
- {topic: pointed, type: {pointer: /kind}, partner_id: {constant: 42}, occurred_at: {pointer: /at}, attributes: {store: {header: store}}}
- {topic: enveloped}`

var written = time.Date(2026, 3, 1, 8, 0, 0, 0, time.UTC)

func newDecoder(t testing.TB) *Decoder {
	inputs, err := ParseInputs([]byte(inputsFile))
	if err != nil {
		t.Fatal(err)
	}
	return &Decoder{Inputs: inputs, EventTypes: func() []*catalog.EventType { return nil }}
}

// recordOf takes headers as pairs of a name and a value.
func recordOf(topic, key, value string, headers ...string) *kgo.Record {
	source := &kgo.Record{Topic: topic, Key: []byte(key), Value: []byte(value), Timestamp: written, Partition: 2, Offset: 9}
	for pair := range slices.Chunk(headers, 2) {
		source.Headers = append(source.Headers, kgo.RecordHeader{Key: pair[0], Value: []byte(pair[1])})
	}
	return source
}

func singleObject(t testing.TB, file string, fields map[string]any) string {
	encoded, err := record.Codec(file).SingleFromNative(nil, fields)
	if err != nil {
		t.Fatal(err)
	}
	return string(encoded)
}

// encodings returns one event in each way that it can be published.
func encodings(t testing.TB, id, document, data string) map[string]*kgo.Record {
	plain := string((&event.Event{ID: id, Type: "t", PartnerID: "p", DocumentID: document, Data: []byte(data)}).AppendJSON(nil))
	structured := strings.NewReplacer(`"partner_id":`, `"specversion":"1.0","partnerid":`, `"document_id":`, `"subject":`).Replace(plain)
	avro := singleObject(t, "event.avsc", map[string]any{"id": id, "type": "t", "partner_id": "p", "document_id": goavro.Union("string", document), "data": data})
	all := map[string]*kgo.Record{
		"JSON":                  recordOf("events", "", plain),
		"a further input":       recordOf("enveloped", "", plain),
		"goavro's fingerprint":  recordOf("events", "", avro),
		"specified fingerprint": recordOf("events", "", string(binary.LittleEndian.AppendUint64([]byte(avro[:2]), 0x218e8cb92c41edda))+avro[10:]),
		"structured":            recordOf("events", "", structured, "content-type", "application/cloudevents+json", "ce_specversion", "1.0"),
		"binary":                recordOf("events", "", data, "ce_specversion", "1.0", "ce_id", id, "ce_type", "t", "ce_partnerid", "p", "ce_subject", document),
		"mapped":                recordOf("mapped", document, data, "id", id, "tenant", "p"),
	}
	for _, scheme := range []encoding.Encoding{
		unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM), unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), utf32.UTF32(utf32.BigEndian, utf32.UseBOM),
	} {
		saved, err := scheme.NewEncoder().String(plain)
		if err != nil {
			t.Fatal(err)
		}
		all[fmt.Sprint(scheme)] = recordOf("events", "", saved)
	}
	return all
}

func TestEveryEncodingGivesTheSameEvent(t *testing.T) {
	decoder, words := newDecoder(t), rapid.StringMatching(`[\PC\n]{1,20}`)
	for seed := range 100 {
		id, document := words.Example(seed), words.Example(-seed-1)
		data := fmt.Sprintf(`{"z":%d.00,"a":"é\u00e9"}`, rapid.Int64().Example(seed))
		want := event.Event{ID: id, Type: "t", PartnerID: "p", DocumentID: document, OccurredAt: written, CorrelationID: id, Data: []byte(data)}
		for name, source := range encodings(t, id, document, " "+strings.ReplaceAll(data, ":", ": ")) {
			if got, err := decoder.Decode(source); err != nil || !bytes.Equal(got.AppendJSON(nil), want.AppendJSON(nil)) {
				t.Fatalf("seed %d, %s: got %s, %v; want %s", seed, name, got.AppendJSON(nil), err, want.AppendJSON(nil))
			}
		}
	}
}

func TestRecordsBecomeTheseEvents(t *testing.T) {
	conflict := singleObject(t, "master.normalization-conflict.avsc", map[string]any{"id": "1", "partner_id": "p", "attributes": map[string]any{"a": "b"},
		"data": map[string]any{"entity_kind": "SKU", "source_id": "s", "quarantine_id": "q", "reason": "r", "submitted_payload": `{"z": 1.50}`}})
	const data = `{"entity_kind":"SKU","source_id":"s","quarantine_id":"q","reason":"r","submitted_payload":{"z":1.50}}`
	for source, want := range map[*kgo.Record]string{
		recordOf("events", "", conflict): `{"id":"1","type":"master.normalization-conflict","partner_id":"p","occurred_at":"2026-03-01T08:00:00Z",` +
			`"correlation_id":"1","attributes":{"a":"b"},"data":` + data + `}`,
		recordOf("mapped", "", conflict, "id", "2", "tenant", "p"): `"data":{"id":"1","type":"master.normalization-conflict",`,
		recordOf("pointed", "", `{"kind":"k","at":1700000000}`, "store", "12"): `{"id":"pointed-2-9-1772352000000","type":"k","partner_id":"42",` +
			`"occurred_at":"2023-11-14T22:13:20Z","correlation_id":"pointed-2-9-1772352000000","attributes":{"store":"12"},"data":{"kind":"k","at":1700000000}}`,
	} {
		if got, err := newDecoder(t).Decode(source); err != nil || !strings.Contains(string(got.AppendJSON(nil)), want) {
			t.Errorf("got %s, %v; want %s", got.AppendJSON(nil), err, want)
		}
	}
}

func TestBadRecordsAreRefusedWithTheirCause(t *testing.T) {
	cloud := []string{"ce_specversion", "1.0", "ce_id", "1", "ce_type", "t", "ce_partnerid", "p"}
	valid := string(encodings(t, "1", "d", "{}")["goavro's fingerprint"].Value)
	for want, source := range map[string]*kgo.Record{
		"the record has no value":                          recordOf("events", "", ""),
		"more than the limit of 16777216":                  recordOf("events", "", strings.Repeat(" ", maxValueBytes+1)),
		"WAYBILL_SCHEMA_REGISTRY_URL is not set":           recordOf("events", "", "\x00\x00\x00\x00\x07abc"),
		"Avro container file":                              recordOf("events", "", "Obj\x01\x04"),
		"3132333435363738 is not known":                    recordOf("events", "", "\xc3\x0112345678"),
		"data: the Avro data is cut short":                 recordOf("events", "", valid[:len(valid)-1]),
		"1 bytes follow":                                   recordOf("events", "", valid+"x"),
		"data: not valid JSON":                             encodings(t, "1", "d", `{},"id":"2"`)["goavro's fingerprint"],
		`the content type is "text/xml"`:                   recordOf("events", "", "<a/>", append(cloud, "content-type", "text/xml")...),
		`"id" is given twice`:                              recordOf("events", "", "{}", append(cloud, "ce_id", "2")...),
		`the header "ce_subject" is not UTF-8`:             recordOf("events", "", "{}", append(cloud, "ce_subject", "\xe9")...),
		`partner_id: the header "tenant" is missing`:       recordOf("mapped", "d", "{}", "id", "1"),
		"document_id: the record's key is binary":          recordOf("mapped", "\x00\x00\x00\x07", "{}", "id", "1", "tenant", "p"),
		"data: must be a JSON object":                      recordOf("pointed", "", "[]"),
		"type: must be a string":                           recordOf("pointed", "", `{"kind":{}}`),
		"occurred_at: \"2026-03-01 08:00:00\" has no time": recordOf("pointed", "", `{"kind":"k","at":"2026-03-01 08:00:00"}`),
	} {
		if _, err := newDecoder(t).Decode(source); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestOnlyTombstonesAndHistoryAreIgnored(t *testing.T) {
	cloud := recordOf("events", "", "", "ce_specversion", "1.0")
	cloud.Value = nil
	for source, want := range map[*kgo.Record]bool{
		{Topic: "events"}: true,
		{Topic: "mapped", Value: []byte("{}"), Timestamp: written.AddDate(-7, 0, 0)}: true,
		{Topic: "mapped", Value: []byte("{}"), Timestamp: time.UnixMilli(-1)}:        false,
		recordOf("mapped", "", "{}"): false,
		recordOf("events", "", ""):   false,
		cloud:                        false,
	} {
		if got := newDecoder(t).Ignores(source); got != want {
			t.Errorf("%+v: got %t", source, got)
		}
	}
}

func TestOnlyAWellFormedTraceparentIsCarried(t *testing.T) {
	const parent = "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01"
	for header, want := range map[[2]string]string{{"traceparent", parent}: parent, {"ce_traceparent", parent}: parent, {"traceparent", parent + "\r\nX: y"}: ""} {
		source := recordOf("events", "", "{}", header[0], header[1], "ce_specversion", "1.0", "ce_id", "1", "ce_type", "t", "ce_partnerid", "p")
		decoded, err := newDecoder(t).Decode(source)
		if got := TraceparentOf(source, &decoded); err != nil || got != want {
			t.Errorf("%q: got %q, %v", header, got, err)
		}
	}
}

func TestABadInputIsNamed(t *testing.T) {
	const start = "{topic: a, type: {constant: t}, partner_id: {key: true}"
	for input, want := range map[string]string{
		"{topic: a b}":                                               "inputs.0.topic: must be",
		"{topic: a}, {topic: a}":                                     "inputs.1.topic: a is listed twice",
		"{topic: a, since: 2026-01-01 10:00:00}":                     "inputs.0.since: \"2026-01-01 10:00:00\" has no time zone",
		"{topic: a, id: {key: true}}":                                "inputs.0.type: is required",
		"{topic: a, type: {key: true}}":                              "inputs.0.partner_id: is required",
		"{topic: a, type: order.paid}":                               "inputs.0.type: must be an object",
		start + ", id: {constant: x}}":                               "inputs.0.id: a constant would",
		start + ", id: {key: true, header: h}}":                      "inputs.0.id: must have exactly one",
		start + ", id: {pointer: order.id}}":                         "inputs.0.id: pointer must be",
		start + ", attributes: {store: null}}":                       "inputs.0.attributes.store: must have exactly one",
		start + ", format: avro}":                                    "inputs.0.format: must be connect",
		start + ", schema_context: 'a:b'}":                           "inputs.0.schema_context: must be",
		start + ", data: {header: h}}":                               "inputs.0.data: must have a JSON pointer",
		start + ", id: {key: id}}":                                   "must be true, or a JSON pointer into the key",
		start + ", id: {key: true, otherwise: /id}}":                 "inputs.0.id: otherwise goes only with pointer",
		start + ", id: {key: true, map: {}}}":                        "inputs.0.id: map must have 1 to",
		start + ", occurred_at: {key: true, map: {a: noon}}}":        `(in its map, for "a")`,
		start + ", document: {key: true}}":                           "inputs.0.document: is not a known field",
		"{topic: a, type: {constant: a b}, partner_id: {key: true}}": "inputs.0.type: has ' '",
	} {
		if _, err := ParseInputs([]byte("inputs: [" + input + "]")); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", input, err, want)
		}
	}
}

func TestAnEmptyFileOfInputsIsNotTakenForAnEmptyList(t *testing.T) {
	for content, valid := range map[string]bool{"": false, "inputs: []": true} {
		if _, err := ParseInputs([]byte(content)); (err == nil) != valid {
			t.Errorf("%q: got %v", content, err)
		}
	}
}

func FuzzDecode(f *testing.F) {
	for _, source := range encodings(f, "1", "d", `{"kind":"k"}`) {
		f.Add(source.Topic, string(source.Key), string(source.Value), "ce_id", "1")
	}
	f.Add("pointed", "", `{"kind":"k","at":1700000000}`, "store", "12")
	f.Add("events", "", `{}`, "ce_specversion", "1.0")
	decoder := newDecoder(f)
	f.Fuzz(func(t *testing.T, topic, key, value, header, content string) {
		decoded, err := decoder.Decode(recordOf(topic, key, value, header, content, "id", "1", "tenant", "p", "ce_id", "1", "ce_type", "t", "ce_partnerid", "p"))
		if err != nil {
			return
		}
		var again event.Event
		if err := again.ParseJSON(decoded.AppendJSON(nil)); err != nil || !bytes.Equal(again.Data, decoded.Data) {
			t.Fatalf("%s is not a valid event: %v", decoded.AppendJSON(nil), err)
		}
	})
}

func BenchmarkDecodeJSON(b *testing.B) {
	decoder, source := newDecoder(b), encodings(b, "evt_1", "SO-1", `{"total":599.00,"note":"`+strings.Repeat("a", 400)+`"}`)["JSON"]
	b.ReportAllocs()
	for b.Loop() {
		if _, err := decoder.Decode(source); err != nil {
			b.Fatal(err)
		}
	}
}
