package catalog

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/waybill-hq/waybill/pkg/event"
)

func expectError(t *testing.T, err error, want string) {
	t.Helper()
	if (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
		t.Errorf("got %v, want %q", err, want)
	}
}

func TestTheBuiltInCatalogsAreValid(t *testing.T) {
	for name, count := range map[string]int{"warehouse": 3, "fulfillbot": 9, "fibric": 6, "fpt": 6, "onestock": 54} {
		types, err := BuiltIn(name)
		if err != nil || len(types) != count {
			t.Errorf("%s has %d types, %v", name, len(types), err)
		}
		for _, each := range types {
			expectError(t, each.Validate(), "")
			expectError(t, each.CheckFingerprints(nil), "")
			if (len(each.AvroSchemas) == 1) != (name == "warehouse") {
				t.Errorf("%s has %d Avro schemas", each.Name, len(each.AvroSchemas))
			}
		}
	}
}

func TestThePointerFindsAMissingDocument(t *testing.T) {
	pointing := &EventType{DocumentPointer: "/order/id"}
	for id, want := range map[string][2]string{
		`"S\u004f-1"`: {"SO-1", ""}, `7615917337495251231`: {"7615917337495251231", ""}, `null`: {"", ""},
		`[1]`: {"", "must be a string or a number"}, `"` + strings.Repeat("a", 513) + `"`: {"", "longer than 512"},
	} {
		published := event.Event{Data: []byte(`{"id":0,"order":{"id":` + id + `}}`)}
		expectError(t, pointing.Complete(&published), want[1])
		if published.DocumentID != want[0] {
			t.Errorf("%.20s gave %q", id, published.DocumentID)
		}
	}
	named := event.Event{DocumentID: "given", Data: []byte(`{"order":{"id":1}}`)}
	if err := pointing.Complete(&named); err != nil || named.DocumentID != "given" {
		t.Errorf("got %q, %v", named.DocumentID, err)
	}
}

func orders(t testing.TB) *EventType {
	paid := &EventType{Name: "order.paid", Schema: jsontext.Value(`{"required":["lines"],"additionalProperties":false,
		"properties":{"lines":{"items":{"$ref":"#/$defs/line"}},"id":{"maximum":7615917337495251231}},
		"$defs":{"line":{"properties":{"quantity":{"type":"integer"}}}}}`)}
	if err := paid.Validate(); err != nil {
		t.Fatal(err)
	}
	return paid
}

var verdicts = map[string]string{
	`{"lines":[{"quantity":2.0}],"id":7615917337495251231}`:        "",
	`{"lines":[],"id":7615917337495251232}`:                        "data.id: maximum",
	`{"lines":[{"quantity":"2"}]}`:                                 "data.lines.0.quantity: got string, want integer (by the schema of order.paid)",
	`{}`:                                                           "data: missing property 'lines'",
	`{"lines":[],"\u001b":1}`:                                      `'\x1b' not allowed`,
	`{"lines":[{"quantity":"2","quantity":2}]}`:                    "data.lines.0.quantity: is given twice",
	`{"lines":[],"id":1e99999999999999999999}`:                     "data.id: is a number with a length or an exponent beyond",
	`{"lines":[` + strings.Repeat(`{"quantity":0.5},`, 5) + `{}]}`: "and 2 more",
}

func TestAViolationNamesItsMember(t *testing.T) {
	paid := orders(t)
	for data, want := range verdicts {
		expectError(t, paid.Complete(&event.Event{Data: []byte(data)}), want)
	}
}

func TestASchemaLoadsNoFileOrURL(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { t.Error("the schema was fetched") }))
	defer server.Close()
	file := filepath.Join(t.TempDir(), "schema.json")
	if err := os.WriteFile(file, []byte(`{}`), 0o600); err != nil {
		t.Fatal(err)
	}
	for _, keyword := range []string{"$ref", "$dynamicRef", "$schema"} {
		for _, target := range []string{server.URL + "/schema.json", "file://" + file} {
			expectError(t, (&EventType{Name: "a", Schema: fmt.Appendf(nil, `{%q:%q}`, keyword, target)}).Validate(), "no URL or file is ever loaded")
		}
	}
	expectError(t, (&EventType{Name: "a", Schema: fmt.Appendf(nil, `{"$ref":%q}`, file)}).Validate(), "no URL or file is ever loaded")
	expectError(t, (&EventType{Name: "a", Schema: []byte(`{"$schema":"http://json-schema.org/draft-07/schema#"}`)}).Validate(), "")
}

func TestABadEventTypeNamesItsField(t *testing.T) {
	stamp := func(unit string) jsontext.Value {
		return fmt.Appendf(nil, `{"type":"long","logicalType":"timestamp-%s"}`, unit)
	}
	for want, each := range map[string]EventType{
		"document_pointer: ":                   {DocumentPointer: "order.id"},
		"schema: is not a JSON Schema: type: ": {Schema: []byte(`{"type":"text"}`)},
		"schema: is larger":                    {Schema: []byte(`{"title":"` + strings.Repeat("a", maxSchemaBytes) + `"}`)},
		"example: missing property 'a'":        {Schema: []byte(`{"required":["a"]}`), Example: []byte(`{}`)},
		`avro_schemas.0: the type "Order"`:     {AvroSchemas: []jsontext.Value{[]byte(`{"type":"Order"}`)}},
		"avro_schemas.1: long differs":         {AvroSchemas: []jsontext.Value{stamp("millis"), stamp("micros")}},
		"avro_schemas: there are more than 32": {AvroSchemas: make([]jsontext.Value, maxAvroSchemas+1)},
	} {
		each.Name = "a"
		expectError(t, each.Validate(), want)
	}
}

func FuzzComplete(f *testing.F) {
	for data := range verdicts {
		f.Add([]byte(data))
	}
	paid := orders(f)
	paid.DocumentPointer = "/id"
	f.Fuzz(func(t *testing.T, data []byte) {
		published := event.Event{ID: "1", Type: "order.paid", PartnerID: "p", Data: data}
		if published.Normalize() != nil || paid.Complete(&published) != nil {
			return
		}
		if err := published.Normalize(); err != nil {
			t.Fatalf("completing the event broke it: %v", err)
		}
	})
}

// BenchmarkValidation has an ordinary event, and those that cost the most for their size.
func BenchmarkValidation(b *testing.B) {
	paid := &EventType{Schema: jsontext.Value(`{"properties":{"ids":{"items":{"type":"integer","minimum":1}},
		"lines":{"items":{"required":["sku"],"properties":{"sku":{"type":"string"},"quantity":{"type":"integer"}}}}}}`)}
	if err := paid.Compile(); err != nil {
		b.Fatal(err)
	}
	for name, data := range map[string]string{
		"ordinary":      `{"lines":[` + strings.Repeat(`{"sku":"MUG-BLUE-12","quantity":2},`, 30) + `{"sku":""}]}`,
		"numbers":       `{"ids":[` + strings.Repeat(`1,`, 500_000) + `1]}`,
		"large numbers": `{"ids":[` + strings.Repeat(`1e999,`, 170_000) + `1]}`,
		"violations":    `{"lines":[` + strings.Repeat(`{},`, 340_000) + `{}]}`,
	} {
		b.Run(name, func(b *testing.B) {
			b.SetBytes(int64(len(data)))
			b.ReportAllocs()
			for b.Loop() {
				_ = paid.Complete(&event.Event{Data: []byte(data)})
			}
		})
	}
}
