package connect

import (
	"encoding/base64"
	"fmt"
	"math/big"
	"strings"
	"testing"

	"github.com/go-json-experiment/json/jsontext"
	"pgregory.net/rapid"

	"github.com/waybill-hq/waybill/pkg/internal/base/decode"
	"github.com/waybill-hq/waybill/test/expect"
)

func read(schema, payload string) (string, error) {
	written, inner, wrapped := Unwrap(fmt.Appendf(nil, `{"schema":%s,"payload":%s}`, schema, payload))
	if !wrapped {
		return "", fmt.Errorf("%.80s is not wrapped", schema)
	}
	parsed, err := ParseSchema(written)
	if err != nil {
		return "", err
	}
	converted, err := parsed.Convert(inner)
	return string(converted), err
}

func named(name string) string { return fmt.Sprintf(`{"type":"int64","name":%q}`, name) }

func decimalOf(scale int) string {
	return fmt.Sprintf(`{"type":"bytes","name":"org.apache.kafka.connect.data.Decimal","parameters":{"scale":"%d"}}`, scale)
}

// forms has a schema, a payload, and what comes of them.
var forms = [][3]string{
	{decimalOf(2), `"AOn8"`, `599.00`},
	{decimalOf(2), `599.00`, `599.00`},
	{decimalOf(2), `null`, `null`},
	{decimalOf(-2), `"/w=="`, `-1e2`},
	{named("io.debezium.data.VariableScaleDecimal"), `{"scale":3,"value":"Dw=="}`, `0.015`},
	{named("org.apache.kafka.connect.data.Date"), `-1`, `"1969-12-31"`},
	{named("io.debezium.time.Date"), `20516`, `"2026-03-04"`},
	{named("io.debezium.time.Date"), `-719529`, `"-000001-12-31"`},
	{named("io.debezium.time.Date"), `9223372036854775807`, `9223372036854775807`},
	{named("org.apache.kafka.connect.data.Time"), `29700250`, `"08:15:00.25"`},
	{named("io.debezium.time.MicroTime"), `86400000000`, `"24:00:00"`},
	{named("io.debezium.time.MicroTime"), `-3020399000000`, `"-838:59:59"`},
	{named("io.debezium.time.NanoTime"), `1`, `"00:00:00.000000001"`},
	{named("org.apache.kafka.connect.data.Timestamp"), `1772352000120`, `"2026-03-01T08:00:00.12Z"`},
	{named("io.debezium.time.MicroTimestamp"), `1797822000048491`, `"2026-12-21T03:00:00.048491Z"`},
	{named("io.debezium.time.MicroTimestamp"), `9223372036825200000`, `"+294247-01-10T04:00:25.2Z"`},
	{named("io.debezium.time.NanoTimestamp"), `-1`, `"1969-12-31T23:59:59.999999999Z"`},
	{named("io.debezium.time.MicroDuration"), `5400500000`, `"5400.5s"`},
	{named("io.debezium.data.Json"), `"{\"z\": 1E3, \"a\": \"\\u00e9\"}"`, `{"z":1E3,"a":"\u00e9"}`},
	{named("io.debezium.data.Json"), `"__debezium_unavailable_value"`, `"__debezium_unavailable_value"`},
	{named("io.debezium.data.Json"), `"1,\"id\":2"`, `"1,\"id\":2"`},
	{`{"type":"struct","fields":[{"field":"é","type":"array","items":` + decimalOf(1) + `}]}`, `{"z":1.50,"\u00e9":["AQ==",null],"a":"\/"}`, `{"z":1.50,"\u00e9":[0.1,null],"a":"\/"}`},
	{`{"type":"map","keys":{"type":"string"},"values":` + decimalOf(0) + `}`, `{"a":"AQ=="}`, `{"a":1}`},
	{`{"type":"map","keys":` + named("io.debezium.time.Date") + `,"values":` + decimalOf(0) + `}`, `[[0,"AQ=="]]`, `[["1970-01-01",1]]`},
	{`null`, `{"a":1}`, `{"a":1}`},
}

func TestEveryTypeHasItsJSONForm(t *testing.T) {
	for _, form := range forms {
		if got, err := read(form[0], form[1]); err != nil || got != form[2] {
			t.Errorf("%s, %s: got %s, %v; want %s", form[0], form[1], got, err, form[2])
		}
	}
}

func TestOnlyTheConvertersOwnWrapperIsTakenOff(t *testing.T) {
	for value, want := range map[string]bool{
		` { "payload" : 1, "schema" : {"type":"int32"} } `:    true,
		`{"schema":{"type":"string"},"payload":"a","more":1}`: false,
		`{"schema":{"type":"string"},"payload":"a"} {}`:       false,
		`{"schema":{"type":"object"},"payload":{}}`:           false,
		`{"schema":"v2","payload":{}}`:                        false,
		`{"schema":null,"schema":null,"payload":1}`:           false,
		`{"payload":"a"}`:           false,
		`{"schema":null,"payload":`: false,
	} {
		_, _, wrapped := Unwrap([]byte(value))
		expect.Equal(t, value, wrapped, want)
	}
}

func TestAStringGivesUpOnlyAnObject(t *testing.T) {
	for value, want := range map[string]string{`" {\"a\":1}"`: ` {"a":1}`, `"eyJhIjoxfQ=="`: `{"a":1}`, `"[1]"`: `"[1]"`, `"abcd"`: `"abcd"`, `""`: `""`, `7`: `7`} {
		expect.Equal(t, value, string(Held([]byte(value))), want)
	}
}

func TestTheJSONSchemaConvertersTypesAreFound(t *testing.T) {
	schema := ParseJSONSchema([]byte(`{"type":"object","properties":{
		"on":{"connect.index":0,"oneOf":[{"type":"null"},{"type":"integer","title":"io.debezium.time.Date","connect.type":"int32"}]},
		"totals":{"type":"array","items":{"type":"string","title":"org.apache.kafka.connect.data.Decimal","connect.parameters":{"scale":"2"}}}}}`))
	got, err := schema.Convert([]byte(`{"on":1,"totals":["AOn8"]}`))
	expect.NoError(t, err)
	expect.Equal(t, "the value", string(got), `{"on":"1970-01-02","totals":[599.00]}`)
	if ParseJSONSchema([]byte(`{"items":[true]}`)) != nil {
		t.Error("a schema that the converter cannot have written has types")
	}
}

func TestAValuePastALimitIsRefused(t *testing.T) {
	array := func(items string) string { return `{"type":"array","items":` + items + `}` }
	for _, each := range [][3]string{
		{array(decimalOf(1000)), "[" + strings.Repeat(`"AQ==",`, 100_000) + "null]", "more than 4194304 bytes"},
		{decimalOf(1 << 30), `"AQ=="`, "beyond the limit"},
		{decimalOf(0), `"` + strings.Repeat("AQEB", 200) + `"`, "beyond the limit"},
		{strings.Repeat(`{"type":"array","items":`, 300) + "null" + strings.Repeat("}", 300), `[]`, "types deep"},
		{`{"type":"struct","fields":[` + strings.Repeat("{},", 30_000) + `{}]}`, `{}`, "more than 20000 parts"},
		{`{"type":"struct","fields":7}`, `{}`, "not one of Kafka Connect's"},
	} {
		_, err := read(each[0], each[1])
		expect.Contains(t, fmt.Sprint(err), each[2])
	}
	recursive := &Schema{}
	recursive.Element = recursive
	_, err := recursive.Convert([]byte(strings.Repeat("[", 500) + strings.Repeat("]", 500)))
	expect.Contains(t, fmt.Sprint(err), "levels deep")
}

func TestADecimalKeepsItsExactValue(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		unscaled, scale := rapid.SliceOfN(rapid.Byte(), 1, 40).Draw(t, "bytes"), rapid.IntRange(-20, 60).Draw(t, "scale")
		want := big.NewInt(int64(int8(unscaled[0])))
		for _, each := range unscaled[1:] {
			want.Add(want.Lsh(want, 8), big.NewInt(int64(each)))
		}
		written, err := read(decimalOf(scale), `"`+base64.StdEncoding.EncodeToString(unscaled)+`"`)
		got, _ := new(big.Rat).SetString(written)
		exact, _ := new(big.Rat).SetString(fmt.Sprintf("%se%d", want, -scale))
		if err != nil || !jsontext.Value(written).IsValid() || got.Cmp(exact) != 0 {
			t.Fatalf("got %s, %v; want %s", written, err, exact)
		}
	})
}

func FuzzConvert(f *testing.F) {
	for _, form := range forms {
		f.Add(form[0], form[1])
	}
	f.Fuzz(func(t *testing.T, schema, payload string) {
		if got, err := read(schema, payload); err == nil && !jsontext.Value(got).IsValid(decode.Verbatim) {
			t.Fatalf("%s is not valid JSON", got)
		}
		if parsed := ParseJSONSchema([]byte(schema)); parsed != nil {
			if got, err := parsed.Convert([]byte(payload)); err == nil && !got.IsValid(decode.Verbatim) {
				t.Fatalf("%s is not valid JSON", got)
			}
		}
	})
}
