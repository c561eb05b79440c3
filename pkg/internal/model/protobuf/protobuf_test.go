package protobuf

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"runtime"
	"strings"
	"testing"

	"github.com/go-json-experiment/json/jsontext"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/encoding/prototext"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protodesc"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/dynamicpb"
	"pgregory.net/rapid"

	"github.com/waybill-hq/waybill/test/expect"
)

const header = `syntax = "proto3"; package shop;
import "google/protobuf/any.proto"; import "google/protobuf/duration.proto"; import "google/protobuf/empty.proto";
import "google/protobuf/field_mask.proto"; import "google/protobuf/struct.proto"; import "google/protobuf/timestamp.proto";
import "google/protobuf/wrappers.proto"; import "google/type/money.proto"; import "confluent/type/decimal.proto"; import "confluent/meta.proto";
`

// messageWith compiles a message M with the given fields.
func messageWith(t testing.TB, fields string) *Message {
	t.Helper()
	schema, err := Parse(header+"message M {"+fields+"} enum Suit { NONE = 0; HEARTS = 1; } message Line { string sku = 1; }", nil)
	expect.NoError(t, err)
	message, _, err := schema.Choose([]byte{0})
	expect.NoError(t, err)
	return message
}

func encode(t testing.TB, message *Message, text string) []byte {
	t.Helper()
	value := dynamicpb.NewMessage(message.descriptor)
	expect.NoError(t, prototext.Unmarshal([]byte(text), value))
	encoded, err := proto.Marshal(value)
	expect.NoError(t, err)
	return encoded
}

// forms has the fields of a message, a value in Protobuf's text format, and its JSON.
var forms = [][3]string{
	{"int32 z_last = 2; string orderId = 1 [json_name = 'other'];", `orderId: "é\"" z_last: -1`, `{"z_last":-1,"orderId":"é\""}`},
	{"int32 a = 1; string b = 2; bool c = 3; Suit d = 4; repeated Line e = 5; map<string, int32> f = 6;", ``, `{"a":0,"b":"","c":false,"d":"NONE","e":[],"f":{}}`},
	{"optional int32 a = 1; Line b = 2; oneof c { string d = 3; int32 e = 4; } optional int32 f = 5;", `e: 0 f: 0`, `{"e":0,"f":0}`},
	{"int64 a = 1; uint64 b = 2; sfixed32 c = 3;", `a: -9223372036854775808 b: 18446744073709551615 c: -5`, `{"a":-9223372036854775808,"b":18446744073709551615,"c":-5}`},
	{"float a = 1; double b = 2; double c = 3; bytes d = 4;", `a: 0.1 b: nan c: -inf d: "\xff\x00"`, `{"a":0.1,"b":"NaN","c":"-Infinity","d":"/wA="}`},
	{"repeated Suit a = 1;", `a: [HEARTS, 7]`, `{"a":["HEARTS",7]}`},
	{"map<sint32, Line> a = 1;", `a {key: 10} a {key: -1 value {sku: "x"}} a {key: 9}`, `{"a":{"-1":{"sku":"x"},"9":{"sku":""},"10":{"sku":""}}}`},
	{"repeated AEntry a = 1; message AEntry { option map_entry = true; string key = 1; int32 value = 2; }", `a {key: "b" value: 2} a {key: "a"}`, `{"a":{"a":0,"b":2}}`},
	{"repeated google.protobuf.Timestamp a = 1;", `a {seconds: 1772352000 nanos: 120000000} a {seconds: 253402300800} a {seconds: 9223372036854775807}`,
		`{"a":["2026-03-01T08:00:00.12Z","+010000-01-01T00:00:00Z",{"seconds":9223372036854775807,"nanos":0}]}`},
	{"repeated google.protobuf.Duration a = 1;", `a {seconds: 90} a {nanos: -500000000} a {seconds: 1 nanos: -1}`, `{"a":["90s","-0.5s",{"seconds":1,"nanos":-1}]}`},
	{"google.protobuf.Int64Value a = 1; google.protobuf.StringValue b = 2; google.protobuf.Empty c = 3;", `a {} b {value: "x"} c {}`, `{"a":0,"b":"x","c":{}}`},
	{"google.protobuf.FieldMask a = 1;", `a {paths: ["ship_to.city", "total"]}`, `{"a":"ship_to.city,total"}`},
	{"google.protobuf.Struct a = 1;", `a {fields {key: "z" value {list_value {values {number_value: 1} values {null_value: NULL_VALUE} values {}}}} fields {key: "a" value {bool_value: true}}}`,
		`{"a":{"a":true,"z":[1,null,null]}}`},
	{"repeated google.protobuf.Any a = 1;", `a {type_url: "x/shop.Line" value: "\x0a\x01y"} a {type_url: "x/google.protobuf.Duration" value: "\x08\x01"} a {type_url: "x/Other" value: "\x01"}`,
		`{"a":[{"@type":"x/shop.Line","sku":"y"},{"@type":"x/google.protobuf.Duration","value":"1s"},{"@type":"x/Other","value":"AQ=="}]}`},
	{"confluent.type.Decimal a = 1 [(confluent.field_meta) = {params: [{key: 'scale', value: '2'}]}];", `a {value: "\x00\xe9\xfc" scale: 2}`, `{"a":599.00}`},
	{"google.type.Money a = 1;", `a {currency_code: "EUR" units: 5}`, `{"a":{"currency_code":"EUR","units":5,"nanos":0}}`},
}

func TestEveryTypeHasItsJSONForm(t *testing.T) {
	for _, form := range forms {
		message := messageWith(t, form[0])
		if got, err := message.JSON(encode(t, message, form[1])); err != nil || string(got) != form[2] {
			t.Errorf("%s: got %s, %v; want %s", form[0], got, err, form[2])
		}
	}
}

func TestProto2AndEditionsAreRead(t *testing.T) {
	for _, each := range [][3]string{
		{`syntax = "proto2"; message M { required int32 a = 1; optional int32 b = 2 [default = 5]; repeated group Item = 3 { optional int32 c = 1; } extensions 9; }
			extend M { optional int32 d = 9; }`, "\x1b\x08\x01\x1c\x48\x01", `{"item":[{"c":1}]}`},
		{`edition = "2023"; message M { int32 a = 1; int32 b = 2 [features.field_presence = IMPLICIT]; }`, "", `{"b":0}`},
	} {
		schema, err := Parse(each[0], nil)
		expect.NoError(t, err)
		message, _, err := schema.Choose([]byte{0})
		expect.NoError(t, err)
		got, err := message.JSON([]byte(each[1]))
		expect.NoError(t, err)
		expect.Equal(t, "the JSON", string(got), each[2])
	}
}

func TestImportsAndSerializedFilesAreCompiled(t *testing.T) {
	imports := map[string]string{"shop/line.proto": `syntax = "proto3"; package shop; message Line { string sku = 1; }`}
	schema, err := Parse(`syntax = "proto3"; import "shop/line.proto"; message Order { shop.Line first_line = 1; map<string, int32> counts = 2; }`, imports)
	expect.NoError(t, err)
	described := protodesc.ToFileDescriptorProto(schema.file)
	for _, field := range described.GetMessageType()[0].GetField() {
		field.JsonName = nil
	}
	serialized, err := proto.Marshal(described)
	expect.NoError(t, err)
	for source, want := range map[string]string{
		base64.StdEncoding.EncodeToString(serialized):         "Order",
		`syntax = "proto3"; import public "shop/line.proto";`: "shop.Line",
	} {
		schema, err := Parse(source, imports)
		expect.NoError(t, err)
		message, _, err := schema.Choose([]byte{0})
		expect.NoError(t, err)
		expect.Equal(t, "the message", string(message.descriptor.FullName()), want)
	}
	for source, want := range map[string]string{
		`import "/etc/hostname";`: "is not among the schema's references", "message {": "syntax error", "AAAA": "neither text nor", strings.Repeat(" ", maxFileBytes+1): "larger than",
		`syntax = "proto3"; message M { string a = 1; int32 b = 1; }`:                                                                          "not a valid .proto file",
		`syntax = "proto3"; message M { repeated XEntry x = 1; message XEntry { option map_entry = true; } }`:                                  "not a valid .proto file",
		`syntax = "proto3"; message M { repeated XEntry x = 1; message XEntry { option map_entry = true; double key = 1; int32 value = 2; } }`: "not a valid .proto file",
	} {
		_, err := Parse(source, nil)
		expect.Contains(t, fmt.Sprint(err), want)
	}
}

func TestIndexesNameOneMessageOrNone(t *testing.T) {
	schema, err := Parse(`syntax = "proto3"; message A { map<string, string> tags = 1; message B {} message C {} } message D { message E {} }`, nil)
	expect.NoError(t, err)
	for indexes, want := range map[string]string{
		"\x00": "A", "\x02\x02": "D", "\x04\x02\x00": "D.E", "\x04\x00\x00": "A.B", "\x04\x00\x04": "A.C",
		"\x04\x00\x02": "can mean A.B or A.C", "\x02\x04": "no message at the indexes [2]", "\x02\x01": "no message", "\x04": "no valid message indexes", "\xfe\xff\x03": "no valid",
	} {
		message, _, err := schema.Choose([]byte(indexes))
		if err == nil && string(message.descriptor.FullName()) != want || err != nil && (len(want) < 4 || !strings.Contains(err.Error(), want)) {
			t.Errorf("%q: got %v, %v; want %s", indexes, message, err, want)
		}
	}
}

func TestAnEnvelopeHasOnlyWhatIsSet(t *testing.T) {
	for data, each := range map[string][2]string{
		"string": {`data: "{\"a\": 1}"`, `{"a": 1}`}, "bytes": {`data: "{}"`, `{}`}, "Line": {`data {}`, `{"sku":""}`}, "map<string, bool>": {``, `{}`}, "optional Line": {``, ``},
	} {
		message := messageWith(t, "string id = 1; int64 occurred_at = 2; "+data+" data = 3;")
		envelope, content, err := message.Envelope(encode(t, message, `id: "1" `+each[0]), "data")
		if err != nil || string(envelope) != `{"id":"1"}` || string(content) != each[1] {
			t.Errorf("%s: got %s, %s, %v", data, envelope, content, err)
		}
	}
}

func nested(number protowire.Number, levels int) (encoded []byte) {
	for range levels {
		encoded = protowire.AppendBytes(protowire.AppendTag(nil, number, protowire.BytesType), encoded)
	}
	return encoded
}

func TestARecordPastALimitIsRefusedInBoundedMemory(t *testing.T) {
	var wide strings.Builder
	for number := range 900 {
		fmt.Fprintf(&wide, "optional bool field%d = %d;", number, number+1)
	}
	message := messageWith(t, "repeated M all = 1; repeated int64 numbers = 2; string text = 3; google.protobuf.Any packed = 4; repeated Wide wide = 5; map<string, string> names = 6; message Wide {"+wide.String()+"}")
	sized := func(number protowire.Number, content []byte) []byte {
		return protowire.AppendBytes(protowire.AppendTag(nil, number, protowire.BytesType), content)
	}
	packed := sized(3, make([]byte, 500_000))
	for range 20 {
		packed = sized(4, append(sized(1, []byte("x/shop.M")), sized(2, packed)...))
	}
	for _, each := range []struct {
		encoded []byte
		want    string
	}{
		{bytes.Repeat([]byte("\x0a\x00"), 1<<20), "more than 100000 messages"},
		{sized(2, make([]byte, 3<<20)), "values"},
		{nested(1, 5000), "levels deep"},
		{bytes.Repeat([]byte("\x7b"), 1<<20), "levels deep"},
		{sized(3, make([]byte, 5<<20)), "larger than the limit"},
		{sized(3, make([]byte, 1<<20)), "more than the limit of 1 MiB"},
		{packed, "larger than the limit"},
		{bytes.Repeat([]byte("\x2a\x00"), 90_000), "with those that are not set"},
		{[]byte("\x1a\xff\xff\xff\xff\x0f"), "cut short"},
		{[]byte("\x1a\x01\xe9"), "not UTF-8"},
		{[]byte("\x32\x05\x0a\x01a\x08\x00"), "malformed"},
	} {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		_, err := message.JSON(each.encoded)
		runtime.ReadMemStats(&after)
		expect.Contains(t, fmt.Sprint(err), each.want)
		if allocated := after.TotalAlloc - before.TotalAlloc; allocated > 64<<20 {
			t.Errorf("%s: %d bytes were allocated", each.want, allocated)
		}
	}
}

const everyKind = `string text = 1; sint64 number = 2; repeated double ratios = 3; map<string, M> children = 4; repeated M others = 5; bytes raw = 6; Suit suit = 7;
	oneof choice { bool flag = 8; uint32 count = 9; } map<int32, string> names = 10; google.protobuf.Timestamp at = 11;`

func drawMessage(t *rapid.T, descriptor protoreflect.MessageDescriptor, depth int) protoreflect.Message {
	made, field := dynamicpb.NewMessage(descriptor), descriptor.Fields().ByNumber
	made.Set(field(1), protoreflect.ValueOf(rapid.String().Draw(t, "text")))
	made.Set(field(2), protoreflect.ValueOf(rapid.Int64().Draw(t, "number")))
	made.Set(field(6), protoreflect.ValueOf(rapid.SliceOf(rapid.Byte()).Draw(t, "raw")))
	made.Set(field(7), protoreflect.ValueOf(protoreflect.EnumNumber(rapid.Int32Range(-1, 2).Draw(t, "suit"))))
	for range rapid.IntRange(0, 3-depth).Draw(t, "parts") {
		made.Mutable(field(3)).List().Append(protoreflect.ValueOf(rapid.Float64().Draw(t, "ratio")))
		made.Mutable(field(4)).Map().Set(protoreflect.ValueOf(rapid.String().Draw(t, "key")).MapKey(), protoreflect.ValueOf(drawMessage(t, descriptor, depth+1)))
		made.Mutable(field(10)).Map().Set(protoreflect.ValueOf(rapid.Int32().Draw(t, "index")).MapKey(), protoreflect.ValueOf("name"))
		made.Set(field(9), protoreflect.ValueOf(rapid.Uint32().Draw(t, "count")))
		at := made.Mutable(field(11)).Message()
		at.Set(at.Descriptor().Fields().Get(0), protoreflect.ValueOf(rapid.Int64Range(-62135596800, 253402300799).Draw(t, "seconds")))
		at.Set(at.Descriptor().Fields().Get(1), protoreflect.ValueOf(rapid.Int32Range(0, 999_999_999).Draw(t, "nanos")))
	}
	return made
}

// Marshal writes a map's entries in a new order each time.
func TestTheJSONIsAlwaysTheSameAndProtobufsOwnParserReadsItBack(t *testing.T) {
	message := messageWith(t, everyKind)
	rapid.Check(t, func(t *rapid.T) {
		original := drawMessage(t, message.descriptor, 0).Interface()
		var written [2][]byte
		for index := range written {
			encoded, err := proto.Marshal(original)
			if err == nil {
				written[index], err = message.JSON(encoded)
			}
			if err != nil {
				t.Fatal(err)
			}
		}
		back := dynamicpb.NewMessage(message.descriptor)
		if err := protojson.Unmarshal(written[0], back); err != nil || !proto.Equal(back, original) || !bytes.Equal(written[0], written[1]) {
			t.Fatalf("%s and %s: %v", written[0], written[1], err)
		}
	})
}

func FuzzJSON(f *testing.F) {
	message := messageWith(f, everyKind+"google.protobuf.Any packed = 12; google.protobuf.Value value = 13; google.protobuf.Duration span = 14; confluent.type.Decimal price = 15;")
	f.Add(encode(f, message, `text: "a" children {key: "k" value {ratios: 1}} at {seconds: 1} packed {type_url: "x/shop.M" value: "\x10\x01"} value {struct_value {}} span {nanos: 1} price {value: "\x01"}`))
	f.Add(nested(5, 10))
	f.Add([]byte("\x22\x05\x0a\x01a\x08\x00"))
	f.Fuzz(func(t *testing.T, encoded []byte) {
		if written, err := message.JSON(encoded); err == nil && !jsontext.Value(written).IsValid() {
			t.Fatalf("%s is not valid JSON", written)
		}
	})
}

func FuzzParse(f *testing.F) {
	for _, form := range forms {
		f.Add(header+"message M {"+form[0]+"} enum Suit { NONE = 0; } message Line {}", []byte("\x00\x0a\x00"))
	}
	f.Fuzz(func(t *testing.T, source string, framed []byte) {
		schema, err := Parse(source, nil)
		if err != nil {
			return
		}
		if message, rest, err := schema.Choose(framed); err == nil {
			if written, err := message.JSON(rest); err == nil && !jsontext.Value(written).IsValid(jsontext.AllowDuplicateNames(true)) {
				t.Fatalf("%s is not valid JSON", written)
			}
		}
	})
}
