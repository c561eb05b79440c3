package intake

import (
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/sr"
	"github.com/twmb/franz-go/pkg/sr/srfake"

	"github.com/waybill-hq/waybill/pkg/internal/base/secret"
	"github.com/waybill-hq/waybill/pkg/internal/store/confluent"
	"github.com/waybill-hq/waybill/test/expect"
)

const producersFile = `inputs:
- {topic: outbox, format: connect, type: {constant: t}, partner_id: {header: tenant}, document_id: {key: true}}
- {topic: plain, type: {constant: t}, partner_id: {header: tenant}, document_id: {key: true}}
- {topic: staged, schema_context: staging, type: {constant: t}, partner_id: {constant: acme}, document_id: {key: /id}}
- {topic: whole, format: connect}
- topic: rows
  format: connect
  type: {pointer: /op, map: {c: order.created, d: order.deleted, 1: order.numbered}}
  partner_id: {header: tenant, map: {acme: acme, 42: acme}}
  document_id: {key: /id}
  data: {pointer: /after, otherwise: /before}`

const (
	order   = `{"order":"SO-1"}`
	inQuote = `"{\"order\":\"SO-1\"}"`
)

func wrap(schema, payload string) string {
	return `{"schema":` + schema + `,"payload":` + payload + `}`
}
func wrapString(payload string) string { return wrap(`{"type":"string","optional":false}`, payload) }
func framed(id uint32) string          { return string(binary.BigEndian.AppendUint32([]byte{0}, id)) }
func avroString(text string) string    { return string(binary.AppendVarint(nil, int64(len(text)))) + text }

// producers has a decoder, and a registry with the schemas that its tests name.
type producers struct {
	*Decoder
	fake *srfake.Registry
}

func newProducers(t testing.TB) producers {
	fake := srfake.New()
	t.Cleanup(fake.Close)
	record := func(fields string) sr.Schema {
		return sr.Schema{Schema: `{"type":"record","name":"R","fields":[` + fields + `]}`}
	}
	fake.SeedSchema("text", 1, 1, sr.Schema{Schema: `"string"`})
	fake.SeedSchema("key", 1, 2, record(`{"name":"id","type":"string"}`))
	fake.SeedSchema("row", 1, 3, record(`{"name":"op","type":"string"},{"name":"after","type":["null",{"type":"record","name":"Value","fields":[
		{"name":"on","type":{"type":"int","connect.name":"io.debezium.time.Date"}},
		{"name":"total","type":{"type":"bytes","logicalType":"decimal","precision":9,"scale":2,"connect.name":"org.apache.kafka.connect.data.Decimal"}}]}]}`))
	fake.SeedSchema("proto", 1, 4, sr.Schema{Type: sr.TypeProtobuf, Schema: `syntax = "proto3"; message Order { string order = 1; }
		message Event { string id = 1; string type = 2; string partner_id = 3; string document_id = 4; Order data = 5; }`})
	fake.SeedSchema("json", 1, 5, sr.Schema{Type: sr.TypeJSON, Schema: `{"properties":{"on":{"type":"integer","title":"io.debezium.time.Date"}}}`})
	fake.SeedSchema(":.staging:other", 1, 2, record(`{"name":"staged","type":"string"}`))
	fake.SeedSchema(":.mirror:plain-value", 1, 2, record(`{"name":"mirrored","type":"string"}`))

	inputs, err := ParseInputs([]byte(producersFile))
	expect.NoError(t, err)
	made := producers{newDecoder(t), fake}
	made.Inputs = inputs
	made.SchemaRegistry, err = confluent.New(confluent.Access{URL: secret.Text(fake.URL())}, nil)
	expect.NoError(t, err)
	return made
}

// read returns an event's type, partner, document and data, or else the cause.
func (p producers) read(t testing.TB, source *kgo.Record) string {
	t.Helper()
	source.Headers = append(source.Headers, kgo.RecordHeader{Key: "tenant", Value: []byte("acme")})
	expect.NoError(t, p.Resolve(t.Context(), source))
	decoded, err := p.Decode(source)
	if errors.Is(err, ErrUnmapped) {
		return "passed over: " + err.Error()
	} else if err != nil {
		return "refused: " + err.Error()
	}
	return fmt.Sprintf("%s %s %s %s", decoded.Type, decoded.PartnerID, decoded.DocumentID, decoded.Data)
}

func TestEveryWayOfWritingAnOutboxGivesOneEvent(t *testing.T) {
	p := newProducers(t)
	for _, value := range []string{
		order, inQuote, wrapString(inQuote), wrap(`{"type":"string","name":"io.debezium.data.Json"}`, inQuote), wrap(`{"type":"bytes"}`, `"eyJvcmRlciI6IlNPLTEifQ=="`),
		wrap(`{"type":"struct","fields":[{"field":"order","type":"string"}]}`, order), wrap("null", order), framed(1) + avroString(order), framed(4) + "\x00\x0a\x04SO-1",
	} {
		for _, key := range []string{"SO-1", `"SO-1"`, wrapString(`"SO-1"`), framed(1) + avroString("SO-1")} {
			for _, tenant := range []string{"acme", `"acme"`, wrapString(`"acme"`)} {
				expect.Equal(t, fmt.Sprintf("%q, %q and %q", key, value, tenant), p.read(t, recordOf("outbox", key, value, "tenant", tenant)), "t acme SO-1 "+order)
			}
		}
	}
}

func TestWhatOtherProducersWrite(t *testing.T) {
	p := newProducers(t)
	const change = `{"type":"struct","fields":[{"field":"after","type":"struct","fields":[{"field":"on","type":"int32","name":"io.debezium.time.Date"}]}]}`
	const springTypes, listed = "spring_json_header_types", `{"tenant":"java.lang.String"}`
	stored, _ := p.fake.GetSchema("proto", 1)
	guid, err := hex.DecodeString(strings.ReplaceAll(stored.GUID, "-", ""))
	expect.NoError(t, err)
	byGUID, envelope := "\x01"+string(guid), "\x0a\x011\x12\x01t\x1a\x04acme\x22\x04SO-1\x2a\x06\x0a\x04SO-1"
	for _, each := range []struct {
		source *kgo.Record
		want   string
	}{
		{recordOf("outbox", wrap(`{"type":"int64"}`, "7"), order), "t acme 7 " + order},
		{recordOf("outbox", wrap(`{"type":"struct"}`, `{"shop":1,"id":7}`), order), `t acme {"shop":1,"id":7} ` + order},
		{recordOf("outbox", "1.50", order), "t acme 1.50 " + order},
		{recordOf("outbox", "", framed(5)+`{"on":1}`), `t acme  {"on":"1970-01-02"}`},
		{recordOf("whole", "", wrapString(`"{\"id\":1,\"type\":\"t\",\"partner_id\":\"acme\",\"data\":{}}"`)), "t acme  {}"},

		{recordOf("rows", `{"id":7}`, wrap(change, `{"op":"c","after":{"on":1}}`)), `order.created acme 7 {"on":"1970-01-02"}`},
		{recordOf("rows", wrap(`{"type":"struct"}`, `{"id":"a"}`), `{"op":"d","after":null,"before":{}}`, "tenant", "42"), "order.deleted acme a {}"},
		{recordOf("rows", framed(2)+avroString("a"), framed(3)+avroString("c")+"\x02\x02"+avroString("\x00\xe9\xfc")), `order.created acme a {"on":"1970-01-02","total":599.00}`},
		{recordOf("rows", "", `{"op":1,"after":`+inQuote+`,"before":"`+strings.Repeat("x", 2<<20)+`"}`), "order.numbered acme  " + order},
		{recordOf("rows", "", `{"op":"r"}`), `passed over: type: the member at /op is "r", which its map lacks`},
		{recordOf("rows", "", `not JSON`, "tenant", "other"), `passed over: partner_id: the header "tenant" is "other"`},
		{recordOf("rows", "", `{"after":{}}`), "refused: type: the member at /op is missing"},
		{recordOf("rows", "", `{"op":"c"}`), "refused: data: the member at /after or /before is missing"},
		{recordOf("rows", "", `{"op":"c",`), "refused: data: not valid JSON"},
		{recordOf("rows", "Struct{id=7}", `{"op":"c","after":{}}`), "refused: document_id: the member at /id of the record's key cannot be read: the key is not JSON"},

		{recordOf("plain", `"SO-1"`, wrapString(inQuote)), `t acme "SO-1" ` + wrapString(inQuote)},
		{recordOf("plain", "", inQuote), "refused: data: must be a JSON object (the value seems to be JSON inside a string, as Kafka Connect writes an outbox's payload; give the input plain format: connect)"},
		{recordOf("events", "", wrapString(inQuote)), "refused: id: is required (the value seems to be in Kafka Connect's wrapper"},

		{recordOf("plain", "", order, "tenant", `"acme"`, springTypes, listed), "t acme  " + order},
		{recordOf("plain", "", order, "tenant", "acme", springTypes, listed), "t acme  " + order},
		{recordOf("plain", "", order, "tenant", `"acme"`, springTypes, `{"other":"x"}`), `refused: partner_id: has '"'`},
		{recordOf("events", "", order, "ce_specversion", `"1.0"`, "ce_id", "1", "ce_type", "t", "ce_partnerid", "acme", springTypes, `{"ce_specversion":"java.lang.String"}`), "t acme  " + order},

		{recordOf("events", "", "\x03\x00"+strings.Repeat("u", 16)+order), "refused: the record is in the framing of AWS Glue's"},
		{recordOf("events", "", "\x03\x05"+strings.Repeat("u", 16)+"x"), "refused: the record is in the framing of AWS Glue's"},
		{recordOf("plain", "", "\x00\x00\x00\x00\x00\x00\x00\x00\x01"+avroString(order)), "refused: the record is in Apicurio Registry's framing"},
		{recordOf("plain", "", framed(2)+avroString("a"), "apicurio.value.globalId", "\x00\x00\x00\x00\x00\x00\x00\x01"), "refused: the record is in Apicurio Registry's framing"},
		{recordOf("plain", "", order, "apicurio.value.globalId", "\x00\x00\x00\x00\x00\x00\x00\x01"), "t acme  " + order},

		{recordOf("outbox", "", framed(2)+avroString("a")), `t acme  {"id":"a"}`},
		{recordOf("plain", "", framed(2)+avroString("a")), `t acme  {"mirrored":"a"}`},
		{recordOf("staged", `{"id":7}`, framed(2)+avroString("a")), `t acme 7 {"staged":"a"}`},
		{recordOf("staged", "", framed(1)+avroString(order)), "refused: schema id 1: the Schema Registry does not know it"},
		{recordOf("outbox", avroString("SO-1"), avroString(order), "__value_schema_id", framed(9), "__value_schema_id", framed(1), "__key_schema_id", framed(1)), "t acme SO-1 " + order},
		{recordOf("events", "", envelope, "__value_schema_id", byGUID+"\x02\x02"), "t acme SO-1 " + order},
		{recordOf("events", "", byGUID+"\x02\x02"+envelope), "t acme SO-1 " + order},
		{recordOf("events", "", framed(4)+"\x02\x02"+envelope), "t acme SO-1 " + order},
		{recordOf("plain", "", order, "__value_schema_id", framed(99)), "t acme  " + order},
		{recordOf("plain", "", "\x02a", "__value_schema_id", "7"), "refused: the header __value_schema_id is not a schema's id"},
	} {
		got := p.read(t, each.source)
		if isEvent := !strings.Contains(each.want, ": "); got != each.want && (isEvent || !strings.HasPrefix(got, each.want)) {
			t.Errorf("%s, %.80q:\ngot  %.300s\nwant %s", each.source.Topic, each.source.Value, got, each.want)
		}
	}
}

func TestOnlyAnInputThatLacksTheFormatIsDoubted(t *testing.T) {
	p := newProducers(t)
	for source, doubted := range map[*kgo.Record]bool{
		recordOf("plain", "", wrapString(inQuote)): true, recordOf("plain", `"SO-1"`, order): true, recordOf("plain", wrapString(`"a"`), order): true,
		recordOf("plain", "SO-1", `{"schema":"v2","payload":{}}`): false, recordOf("outbox", `"SO-1"`, wrapString(inQuote)): false, recordOf("events", `"SO-1"`, order): false,
	} {
		expect.Equal(t, fmt.Sprintf("%s: %s %s", source.Topic, source.Key, source.Value), p.Doubt(source) != nil, doubted)
	}
}

func FuzzDecodeFromOtherProducers(f *testing.F) {
	p := newProducers(f)
	// With these cached, no input makes a request.
	for _, topic := range []string{"outbox", "rows"} {
		for id := range uint32(5) {
			p.read(f, recordOf(topic, framed(id+1), framed(id+1)))
		}
	}
	f.Add(true, `{"id":7}`, wrap(`{"type":"struct"}`, `{"op":"c","after":{}}`), `"acme"`)
	f.Add(true, framed(2)+avroString("a"), framed(3)+avroString("c")+"\x02\x02\x02\x01", "42")
	f.Add(false, wrapString(`"a"`), framed(4)+"\x00\x0a\x01a", wrapString(`"acme"`))
	f.Fuzz(func(t *testing.T, isRow bool, key, value, tenant string) {
		decoded, err := p.Decode(recordOf(map[bool]string{false: "outbox", true: "rows"}[isRow], key, value, "tenant", tenant))
		if err == nil {
			expect.NoError(t, decoded.Normalize())
		}
	})
}
