package avro

import (
	"encoding/base64"
	"encoding/json"
	"fmt"
	"math/big"
	"reflect"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/go-json-experiment/json/jsontext"
	"github.com/linkedin/goavro/v2"
	"pgregory.net/rapid"
)

// sample is a schema and a value of it, in goavro's form and as encoding/json should read it back.
type sample struct {
	schema, unionName string
	native, want      any
}

func drawScalar(t *rapid.T) sample {
	switch rapid.IntRange(0, 5).Draw(t, "scalar") {
	case 0:
		value := rapid.Bool().Draw(t, "boolean")
		return sample{`"boolean"`, "boolean", value, value}
	case 1:
		value := rapid.Int64().Draw(t, "long")
		return sample{`"long"`, "long", value, json.Number(strconv.FormatInt(value, 10))}
	case 2:
		value := rapid.String().Draw(t, "string")
		return sample{`"string"`, "string", value, value}
	case 3:
		value := rapid.SliceOf(rapid.Byte()).Draw(t, "bytes")
		return sample{`"bytes"`, "bytes", value, base64.StdEncoding.EncodeToString(value)}
	case 4:
		value := time.UnixMicro(rapid.Int64Range(-6e16, 2e17).Draw(t, "time")).UTC()
		return sample{logical("long", "timestamp-micros"), "long.timestamp-micros", value, value.Format(time.RFC3339Nano)}
	}
	value := big.NewRat(rapid.Int64().Draw(t, "cents"), 100)
	return sample{money, "bytes.decimal", value, json.Number(value.FloatString(2))}
}

func drawSample(t *rapid.T, name string) sample {
	shape := rapid.IntRange(0, 3).Draw(t, "shape")
	if shape == 0 || len(name) > 4 {
		return drawScalar(t)
	}
	if shape == 1 {
		fields, native, want := []string{}, map[string]any{}, map[string]any{}
		for index := range rapid.IntRange(0, 4).Draw(t, "fields") {
			field := fmt.Sprint(name, index)
			inner := drawSample(t, field)
			if rapid.Bool().Draw(t, "optional") {
				inner.schema, inner.native = `["null",`+inner.schema+`]`, goavro.Union(inner.unionName, inner.native)
			}
			fields, native[field], want[field] = append(fields, fmt.Sprintf(`{"name":%q,"type":%s}`, field, inner.schema)), inner.native, inner.want
		}
		return sample{fmt.Sprintf(`{"type":"record","name":"%s_","fields":[%s]}`, name, strings.Join(fields, ",")), name + "_", native, want}
	}
	inner := drawSample(t, name+"x")
	if shape == 2 {
		return sample{`{"type":"array","items":` + inner.schema + `}`, "array", []any{inner.native, inner.native}, []any{inner.want, inner.want}}
	}
	key := rapid.String().Draw(t, "key")
	return sample{`{"type":"map","values":` + inner.schema + `}`, "map", map[string]any{key: inner.native}, map[string]any{key: inner.want}}
}

func TestWhateverGoavroWritesReadsBackAndNoPartOfItDoes(t *testing.T) {
	samples := rapid.Custom(func(t *rapid.T) sample { return drawSample(t, "n") })
	for seed := range 500 {
		drawn := samples.Example(seed)
		codec, err := goavro.NewCodec(drawn.schema)
		if err != nil {
			t.Fatalf("seed %d: %v", seed, err)
		}
		encoded, err := codec.BinaryFromNative(nil, drawn.native)
		if err != nil {
			t.Fatalf("seed %d: %v", seed, err)
		}
		schema := parse(t, drawn.schema)
		written, err := schema.JSON(encoded)
		var got any
		decoder := json.NewDecoder(strings.NewReader(string(written)))
		decoder.UseNumber()
		if err != nil || decoder.Decode(&got) != nil || !reflect.DeepEqual(got, drawn.want) {
			t.Fatalf("seed %d: %s gave %s, %v; want %v", seed, drawn.schema, written, err, drawn.want)
		}
		if len(encoded) > 0 {
			if part, err := schema.JSON(encoded[:seed%len(encoded)]); err == nil {
				t.Fatalf("seed %d: a part of the value read as %s", seed, part)
			}
		}
	}
}

func FuzzJSON(f *testing.F) {
	for _, each := range append(forms[:len(forms):len(forms)], refusals...) {
		f.Add([]byte(each[0]), []byte(each[1]))
	}
	f.Fuzz(func(t *testing.T, written, value []byte) {
		schema, err := Parse(written)
		if err != nil {
			return
		}
		if canonical := schema.canonical(false); !jsontext.Value(canonical).IsValid() {
			t.Fatalf("the canonical form is not JSON: %s", canonical)
		}
		got, err := schema.JSON(value)
		if err == nil && (len(got) > maxJSONBytes || !json.Valid(got)) {
			t.Fatalf("not JSON within the limit: %.200s", got)
		}
	})
}
