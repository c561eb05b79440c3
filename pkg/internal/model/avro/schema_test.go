package avro

import (
	"slices"
	"strings"
	"testing"

	"github.com/linkedin/goavro/v2"

	"github.com/waybill-hq/waybill/schemas"
)

func TestTheCanonicalFormFollowsTheSpecification(t *testing.T) {
	schema := parse(t, `{"namespace":"a","doc":"d","fields":[
		{"type":{"type":"long","logicalType":"timestamp-millis"},"name":"at","default":0},
		{"name":"inner","type":{"type":"record","name":"Inner","namespace":"b","fields":[
			{"name":"f","type":{"size":2,"name":"F","type":"fixed"}},{"name":"g","type":{"type":"map","values":"F"}}]}},
		{"name":"bare","type":{"type":"enum","name":"Bare","namespace":"","symbols":["X","Y"]}},
		{"name":"more","type":["null",{"type":"array","items":"Outer"}]}],"name":"Outer","type":"record"}`)
	const want = `{"name":"a.Outer","type":"record","fields":[{"name":"at","type":"long"},` +
		`{"name":"inner","type":{"name":"b.Inner","type":"record","fields":[` +
		`{"name":"f","type":{"name":"b.F","type":"fixed","size":2}},{"name":"g","type":{"type":"map","values":"b.F"}}]}},` +
		`{"name":"bare","type":{"name":"Bare","type":"enum","symbols":["X","Y"]}},` +
		`{"name":"more","type":["null",{"type":"array","items":"a.Outer"}]}]}`
	if got := schema.canonical(false); got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

func TestBothFingerprintsOfTheEventSchemaAreKnown(t *testing.T) {
	content, err := schemas.Files.ReadFile("event.avsc")
	if err != nil {
		t.Fatal(err)
	}
	codec, err := goavro.NewCodec(string(content))
	if err != nil {
		t.Fatal(err)
	}
	want := []Fingerprint{0x218e8cb92c41edda, Fingerprint(codec.Rabin)}
	if got := parse(t, string(content)).Fingerprints(); !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestASchemaThatGoavroPanicsOnHasItsSpecifiedFingerprint(t *testing.T) {
	const whole = `{"type":"bytes","logicalType":"decimal","precision":5}`
	if got := parse(t, `{"type":"record","name":"R","fields":[{"name":"a","type":`+whole+`},{"name":"b","type":`+whole+`}]}`).Fingerprints(); len(got) != 1 {
		t.Errorf("got %v", got)
	}
}

func TestBadSchemasAreRefusedWithTheirCause(t *testing.T) {
	for schema, want := range map[string]string{
		`{"type":`:                               "not valid JSON",
		`7`:                                      "a type is missing",
		`{"type":"array"}`:                       "a type is missing",
		`[["int"]]`:                              "another union",
		`{"type":"record","name":"R"}`:           "has no fields",
		`{"type":"enum","name":"E"}`:             "has no symbols",
		`{"type":"fixed","size":1}`:              "a name is missing",
		`{"type":"fixed","name":"F","size":"x"}`: `"/size" has the wrong kind`,
		`{"type":"record","name":"R","fields":[{"name":"a\"","type":"int"}]}`:                         "not an Avro name",
		`{"type":"record","name":"R","fields":[{"name":"a","type":"Missing"}]}`:                       `a: the type "Missing" is not defined`,
		`{"type":"record","name":"R","fields":[{"name":"a","type":"int"},{"name":"a","type":"int"}]}`: "the field a twice",
		`{"type":"bytes","logicalType":"decimal","precision":5000,"scale":5000}`:                      "beyond the limit",
		strings.Repeat(`{"type":"array","items":`, 200) + `"int"` + strings.Repeat("}", 200):          "more than 128 types deep",
		`"int"` + strings.Repeat(" ", MaxSchemaBytes):                                                 "larger than",
	} {
		if _, err := Parse([]byte(schema)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.80s: got %v, want %q", schema, err, want)
		}
	}
}
