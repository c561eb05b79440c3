package event_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"pgregory.net/rapid"

	"github.com/waybill-hq/waybill/pkg/event"
)

const clean = `{"id":"7","type":"order.paid","partner_id":"acme","occurred_at":"2026-03-01T08:00:00Z","data":{"z":599.00,"s":"é \u00e9"}}`

func with(old, replacement string) string { return strings.Replace(clean, old, replacement, 1) }
func adding(members string) string        { return with(`"id"`, members+`,"id"`) }

var lenientForms = []string{
	"\ufeff" + clean,
	"\r\n\r\n" + strings.NewReplacer(`,"`, ",\r\n\t\"", `":`, `" : `).Replace(clean) + "\r\n",
	with(`"7"`, `7`),
	adding(`"document_id":null,"correlation_id":"","attributes":null,"specversion":null,"other":[1],"other":2`),
	with("08:00:00Z", "09:00:00+01:00"),
	with("T08", " 08"),
	with(`"2026-03-01T08:00:00Z"`, "1772352000"),
	with(`"2026-03-01T08:00:00Z"`, "1772352000000"),
	with(`"2026-03-01T08:00:00Z"`, "1772352000000000"),
	with(`"2026-03-01T08:00:00Z"`, `"1772352000000000000"`),
	with("occurred_at", "OccurredAt"),
}

func TestLenientFormsGiveTheCleanEvent(t *testing.T) {
	for _, form := range lenientForms {
		var parsed event.Event
		if err := parsed.ParseJSON([]byte(form)); err != nil || string(parsed.AppendJSON(nil)) != clean {
			t.Errorf("%q gave %s, %v", form, parsed.AppendJSON(nil), err)
		}
	}
}

const cloud = `{"id":"7","source":"/erp","type":"order.paid","specversion":"1.0","partnerid":"acme"`

var refusals = [][2]string{
	{``, "not valid JSON"},
	{`[]`, "must be a JSON object"},
	{clean + clean, "send one event at a time"},
	{with("é", "\xe9"), "legacy code page"},
	{adding(`"id":"8"`), "id: is given twice"},
	{adding(`"d\u0061ta":{}`), "data: is given twice"},
	{with(`"7"`, `null`), "id: is required"},
	{with(`"7"`, `7.0`), "id: must be a string or a whole number"},
	{with(`"7"`, `"\ud800"`), "not a Unicode character"},
	{with(`7`, strings.Repeat("7", event.MaxIDBytes+1)), "id: is longer than 512 bytes"},
	{with("order.paid", "order paid"), "type: has ' '"},
	{with("acme", "a/b"), "partner_id: has '/'"},
	{with(":00Z", ":00"), "has no time zone"},
	{with(`"2026-03-01T08:00:00Z"`, "202603040815"), `occurred_at: "202603040815" could be the date 2026-03-04 08:15`},
	{adding(`"attributes":{"a":"1","a":"2"}`), `attributes: "a" is given twice`},
	{adding(`"attributes":{"a":[]}`), `attributes: "a" must be a string`},
	{with(`"data"`, `"payload"`), "data: is required"},
	{with(`"data":`, `"data":"{}","other":`), "data: must be a JSON object"},
	{cloud + `}`, "data: is required"},
	{cloud + `,"data":{},"data_base64":"e30="}`, "data: is given twice"},
	{cloud + `,"data_base64":"{}"}`, "data_base64: is not base64"},
	{cloud + `,"subject":"a","subject":"b","data":{}}`, `"subject" is given twice`},
	{cloud + `,"time":"2026-03-01T08:00:00","data":{}}`, "time: "},
	{strings.Replace(cloud, "1.0", "2.0", 1) + `,"data":{}}`, "specversion: "},
	{adding(`"specversion":"1.0"`), "partnerid: a CloudEvent needs"},
}

func TestBadEventsAreRefusedWithTheirCause(t *testing.T) {
	for _, each := range refusals {
		if err := new(event.Event).ParseJSON([]byte(each[0])); err == nil || !strings.Contains(err.Error(), each[1]) {
			t.Errorf("%.120q: got %v, want %q", each[0], err, each[1])
		}
	}
}

func TestAStructuredCloudEventIsAnEvent(t *testing.T) {
	const want = `{"id":"7","type":"order.paid","partner_id":"acme","document_id":"SO-1","occurred_at":"2026-03-01T08:00:00Z",` +
		`"correlation_id":"c","attributes":{"source":"/erp","store":"12","urgent":"true"},"data":{"p":1.0}}`
	for _, data := range []string{`"data": { "p": 1.0 }`, `"data":null,"data_base64":"eyJwIjogMS4wfQ=="`} {
		var parsed event.Event
		err := parsed.ParseJSON([]byte(cloud + `,"subject":"SO-1","time":"2026-03-01T08:00:00Z","correlationid":"c",` +
			`"store":12,"urgent":true,"datacontenttype":"application/json",` + data + `}`))
		if got := string(parsed.AppendJSON(nil)); err != nil || got != want {
			t.Errorf("got %s, %v", got, err)
		}
	}
}

func TestTheLimitsOfDataAreExact(t *testing.T) {
	check := func(data string) error {
		return (&event.Event{ID: "1", Type: "a", PartnerID: "p", Data: []byte(data)}).Normalize()
	}
	sized := func(size int) string { return `{ "a": "` + strings.Repeat("[", size-8) + `" }` }
	nested := func(depth int) string {
		return `{"a":` + strings.Repeat("[", depth-1) + strings.Repeat("]", depth-1) + `}`
	}
	if err := errors.Join(check(sized(event.MaxDataBytes)), check(nested(event.MaxDataDepth))); err != nil {
		t.Error(err)
	}
	if err := check(sized(event.MaxDataBytes + 1)); !errors.Is(err, event.ErrTooLarge) {
		t.Errorf("one byte more: %v", err)
	}
	for _, depth := range []int{event.MaxDataDepth + 1, 1 << 20} {
		if err := check(nested(depth)); err == nil || !strings.Contains(err.Error(), "deep") && !strings.Contains(err.Error(), "depth") {
			t.Errorf("%d levels: %v", depth, err)
		}
	}
}

func TestTheKeyFallsBackToTheID(t *testing.T) {
	if got := (&event.Event{ID: "1", PartnerID: "p"}).Key() + " " + (&event.Event{ID: "1", PartnerID: "p", DocumentID: "d"}).Key(); got != "p/1 p/d" {
		t.Error(got)
	}
}

// drawObject returns a JSON object with whitespace between its tokens, and the same without.
func drawObject(t *rapid.T, depth int) (spaced, compact string) {
	space := rapid.SampledFrom([]string{"", " ", "\r\n\t"})
	var spacedMembers, compactMembers []string
	for range rapid.IntRange(0, 3).Draw(t, "members") {
		value := rapid.SampledFrom([]string{`599.00`, `1E3`, `-0`, `7615917337495251231`, `"a b"`, `"\\"`, `"\" }"`, `"é\u00e9<&>\u0000\/"`, `null`}).Draw(t, "value")
		compactValue := value
		if depth < 4 && rapid.Bool().Draw(t, "nested") {
			value, compactValue = drawObject(t, depth+1)
			value, compactValue = "["+space.Draw(t, "space")+value+"]", "["+compactValue+"]"
		}
		name := rapid.SampledFrom([]string{`"z"`, `"a"`, `" "`, `"specversion"`}).Draw(t, "name")
		spacedMembers = append(spacedMembers, space.Draw(t, "space")+name+space.Draw(t, "space")+":"+value)
		compactMembers = append(compactMembers, name+":"+compactValue)
	}
	return "{" + strings.Join(spacedMembers, ",") + space.Draw(t, "space") + "}", "{" + strings.Join(compactMembers, ",") + "}"
}

func TestAnyEventSurvivesItsEncodingWithItsDataUnchanged(t *testing.T) {
	pairs := rapid.Custom(func(t *rapid.T) [2]event.Event {
		words := rapid.StringN(1, 20, 80)
		spaced, compact := drawObject(t, 0)
		sent := event.Event{
			ID: words.Draw(t, "id"), Type: "a.b@v3", PartnerID: "p:1", DocumentID: words.Draw(t, "document"), CorrelationID: words.Draw(t, "correlation"),
			OccurredAt: time.Unix(0, rapid.Int64().Draw(t, "time")), Attributes: rapid.MapOfN(words, words, 0, 3).Draw(t, "attributes"), Data: []byte(spaced),
		}
		want := sent
		want.Data = []byte(compact)
		return [2]event.Event{sent, want}
	})
	for seed := range 500 {
		pair := pairs.Example(seed)
		var got event.Event
		if err := errors.Join(got.ParseJSON(pair[0].AppendJSON(nil)), pair[0].Normalize()); err != nil {
			t.Fatalf("seed %d: %v", seed, err)
		}
		if difference := cmp.Diff([]event.Event{pair[1], pair[1]}, []event.Event{got, pair[0]}, cmpopts.EquateEmpty()); difference != "" {
			t.Fatalf("seed %d: %s", seed, difference)
		}
	}
}

func FuzzParseJSON(f *testing.F) {
	for _, form := range lenientForms {
		f.Add([]byte(form))
	}
	for _, each := range refusals {
		f.Add([]byte(each[0]))
	}
	f.Fuzz(func(t *testing.T, input []byte) {
		var first, second event.Event
		if first.ParseJSON(input) != nil {
			return
		}
		encoded := first.AppendJSON(nil)
		if err := second.ParseJSON(encoded); err != nil || !json.Valid(encoded) || !bytes.Equal(second.AppendJSON(nil), encoded) {
			t.Fatalf("%s does not read back: %v", encoded, err)
		}
	})
}

func ExampleEvent_Key() {
	paid := event.Event{ID: "evt_1", PartnerID: "acme", DocumentID: "SO-1"}
	fmt.Println(paid.Key())
	// Output: acme/SO-1
}
