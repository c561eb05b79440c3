package avro

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"runtime"
	"strings"
	"testing"

	"github.com/waybill-hq/waybill/pkg/event"
	"github.com/waybill-hq/waybill/pkg/internal/model/jsonform"
)

func long(value int64) string     { return string(binary.AppendVarint(nil, value)) }
func sized(content string) string { return long(int64(len(content))) + content }
func double(value float64) string {
	return string(binary.LittleEndian.AppendUint64(nil, math.Float64bits(value)))
}

func logical(base, name string) string {
	return fmt.Sprintf(`{"type":%q,"logicalType":%q}`, base, name)
}

func fixed(size int, more string) string {
	return fmt.Sprintf(`{"type":"fixed","name":"F","size":%d%s}`, size, more)
}

const (
	money   = `{"type":"bytes","logicalType":"decimal","precision":30,"scale":2}`
	chain   = `{"type":"record","name":"Link","fields":[{"name":"next","type":["null","Link"]}]}`
	nulls   = `{"type":"array","items":"null"}`
	suits   = `{"type":"enum","name":"Suit","symbols":["CLUBS","HEARTS"]}`
	morning = 1772352000 // 2026-03-01T08:00:00Z
)

func parse(t testing.TB, schema string) *Schema {
	t.Helper()
	parsed, err := Parse([]byte(schema))
	if err != nil {
		t.Fatalf("%s: %v", schema, err)
	}
	return parsed
}

// forms has a schema, a value in Avro and its JSON, for each row of the manual's table.
var forms = [][3]string{
	{`"null"`, "", `null`},
	{`"boolean"`, "\x01", `true`},
	{`"string"`, sized("é<&>\"\n\x00"), `"é<&>\"\n\u0000"`},
	{`"int"`, long(math.MinInt32), `-2147483648`},
	{`{"type":"long"}`, long(7615917337495251231), `7615917337495251231`},
	{`"float"`, "\xcd\xcc\xcc\x3d", `0.1`},
	{`"double"`, double(599), `599`},
	{`"double"`, double(1e300), `1e+300`},
	{`"double"`, double(math.NaN()), `"NaN"`},
	{`"double"`, double(math.Inf(1)), `"Infinity"`},
	{`"double"`, double(math.Inf(-1)), `"-Infinity"`},
	{`"bytes"`, sized("\xff\x00"), `"/wA="`},
	{fixed(3, ""), "abc", `"YWJj"`},
	{suits, long(1), `"HEARTS"`},
	{`{"type":"array","items":"int"}`, long(1) + long(5) + long(-2) + long(2) + long(6) + long(7) + long(0), `[5,6,7]`},
	{`{"type":"map","values":` + nulls + `}`, long(2) + sized("z") + long(0) + sized("a") + long(1) + long(0) + long(0), `{"z":[],"a":[null]}`},
	{`{"type":"record","name":"R","fields":[{"name":"z","type":"int"},{"name":"a","type":["null","string"]}]}`, long(1) + long(1) + sized("x"), `{"z":1,"a":"x"}`},
	{chain, long(1) + long(0), `{"next":{"next":null}}`},
	{money, sized("\x00\xe9\xfc"), `599.00`},
	{money, sized("\xfb"), `-0.05`},
	{money, sized("\x01\x00\x00\x00\x00\x00\x00\x00\x00"), `184467440737095516.16`},
	{fixed(2, `,"logicalType":"decimal","precision":4`), "\xff\x00", `-256`},
	{logical("bytes", "big-decimal"), sized(sized("\x0f") + long(3)), `0.015`},
	{logical("bytes", "big-decimal"), sized(sized("\x0f") + long(-3)), `15e3`},
	{logical("string", "uuid"), sized("123e4567-e89b-12d3-a456-426614174000"), `"123e4567-e89b-12d3-a456-426614174000"`},
	{fixed(16, `,"logicalType":"uuid"`), "\x12\x3e\x45\x67\xe8\x9b\x12\xd3\xa4\x56\x42\x66\x14\x17\x40\x00", `"123e4567-e89b-12d3-a456-426614174000"`},
	{logical("int", "date"), long(morning / 86400), `"2026-03-01"`},
	{logical("int", "date"), long(-1), `"1969-12-31"`},
	{logical("int", "time-millis"), long(8*3600e3 + 120), `"08:00:00.12"`},
	{logical("long", "time-micros"), long(1), `"00:00:00.000001"`},
	{logical("long", "timestamp-millis"), long(morning*1e3 + 120), `"2026-03-01T08:00:00.12Z"`},
	{logical("long", "timestamp-millis"), long(253402300800e3), `"+010000-01-01T00:00:00Z"`},
	{logical("long", "timestamp-millis"), long(math.MaxInt64), `"+292278994-08-17T07:12:55.807Z"`},
	{logical("int", "date"), long(math.MinInt32), `"-5877641-06-23"`},
	{logical("int", "time-millis"), long(86400e3), `"24:00:00"`},
	{logical("long", "timestamp-micros"), long(-1), `"1969-12-31T23:59:59.999999Z"`},
	{logical("long", "timestamp-nanos"), long(morning*1e9 + 1), `"2026-03-01T08:00:00.000000001Z"`},
	{logical("long", "local-timestamp-millis"), long(morning*1e3 + 120), `"2026-03-01T08:00:00.12"`},
	{logical("long", "local-timestamp-micros"), long(morning * 1e6), `"2026-03-01T08:00:00"`},
	{logical("long", "local-timestamp-nanos"), long(morning * 1e9), `"2026-03-01T08:00:00"`},
	{fixed(12, `,"logicalType":"duration"`), "\x01\x00\x00\x00\x02\x00\x00\x00\x03\x00\x00\x00", `{"months":1,"days":2,"milliseconds":3}`},
	{logical("string", "json"), sized(` { "z": 1E3, "a": "\u00e9 " } `), `{"z":1E3,"a":"\u00e9 "}`},
	{logical("long", "unheard-of"), long(4), `4`},
	{logical("string", "date"), sized("today"), `"today"`},
	{`{"type":"bytes","logicalType":"decimal","precision":1,"scale":2}`, sized("a"), `"YQ=="`},
}

func TestEveryTypeHasItsJSONForm(t *testing.T) {
	for _, form := range forms {
		if got, err := parse(t, form[0]).JSON([]byte(form[1])); err != nil || string(got) != form[2] {
			t.Errorf("%s: got %s, %v; want %s", form[0], got, err, form[2])
		}
	}
}

// refusals has a schema, a value and a part of the error.
var refusals = [][3]string{
	{`"string"`, sized("\xe9"), "not UTF-8"},
	{`"string"`, long(1 << 40), "cut short"},
	{`"bytes"`, long(-1), "cut short"},
	{`"long"`, strings.Repeat("\x80", 11) + "\x01", "cut short"},
	{`"int"`, long(1 << 31), "does not fit an int"},
	{`"int"`, long(1) + "rest", "4 bytes follow"},
	{suits, long(2), "choice 2"},
	{chain, long(1) + long(-1), "next.next: choice -1"},
	{logical("string", "json"), sized(`1,"id":2`), "does not hold JSON"},
	{logical("string", "json"), sized(``), "does not hold JSON"},
	{money, sized(strings.Repeat("\x7f", jsonform.MaxDecimalBytes+1)), "beyond the limit"},
	{logical("bytes", "big-decimal"), sized(sized("\x01") + long(1<<30)), "beyond the limit"},
	{chain, strings.Repeat(long(1), 1000), "more than 64 levels deep"},
	{`{"type":"record","name":"Endless","fields":[{"name":"self","type":"Endless"}]}`, "", "more than 64 levels deep"},
	{nulls, long(math.MinInt64) + long(0), "claims 9223372036854775808 items"},
}

func TestBadValuesAreRefusedWithTheirCause(t *testing.T) {
	for _, each := range refusals {
		if got, err := parse(t, each[0]).JSON([]byte(each[1])); err == nil || !strings.Contains(err.Error(), each[2]) {
			t.Errorf("%s: got %.80s, %v; want %q", each[0], got, err, each[2])
		}
	}
}

func TestAFewBytesCannotAskForMuchMemory(t *testing.T) {
	doubling := `{"type":"record","name":"R0","fields":[]}`
	for level := 1; level < 60; level++ {
		doubling = fmt.Sprintf(`{"type":"record","name":"R%d","fields":[{"name":"a","type":%s},{"name":"b","type":"R%d"}]}`, level, doubling, level-1)
	}
	for name, each := range map[string][2]string{
		"one huge block":      {nulls, long(math.MaxInt32)},
		"many blocks":         {nulls, strings.Repeat(long(1<<16), 10000)},
		"arrays of arrays":    {`{"type":"array","items":` + nulls + `}`, long(1000) + strings.Repeat(long(1<<16)+long(0), 1000)},
		"records that double": {doubling, ""},
	} {
		schema := parse(t, each[0])
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		_, err := schema.JSON([]byte(each[1]))
		runtime.ReadMemStats(&after)
		if allocated := after.TotalAlloc - before.TotalAlloc; !errors.Is(err, event.ErrTooLarge) || allocated > 16<<20 {
			t.Errorf("%s: %v, after allocating %d bytes", name, err, allocated)
		}
	}
}

func TestEnvelopeSetsOneFieldApart(t *testing.T) {
	schema := parse(t, `{"type":"record","name":"E","fields":[{"name":"data","type":["null","string",`+chain+`]},{"name":"id","type":"int"}]}`)
	deepest := strings.Repeat(`{"next":`, event.MaxDataDepth) + "null" + strings.Repeat("}", event.MaxDataDepth)
	for data, want := range map[string]string{
		long(0): "", long(1) + sized(`{ "a": 1 }`): `{ "a": 1 }`, long(2) + strings.Repeat(long(1), event.MaxDataDepth-1) + long(0): deepest,
	} {
		envelope, content, err := schema.Envelope([]byte(data+long(7)), "data")
		if err != nil || string(envelope) != `{"id":7}` || string(content) != want {
			t.Errorf("got %s and %s, %v; want %s apart", envelope, content, err, want)
		}
	}
	if _, _, err := parse(t, `"string"`).Envelope([]byte(sized("a")), "data"); err == nil {
		t.Error("a string passed for an envelope")
	}
}
