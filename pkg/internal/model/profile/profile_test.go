package profile_test

import (
	"encoding/json"
	"net/http"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/waybill-hq/waybill/pkg/event"
	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/base/secret"
	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/model/profile"
)

func sample(data string) *profile.Values {
	id, _ := ids.ParseDelivery("dlv_01JF3Z8Q4M7X2K9V5T6B1N0RCE")
	return &profile.Values{Attempt: 2, Time: time.Unix(1797822000, 0), PlannerID: "fgai-wms", Delivery: &delivery.Delivery{
		ID: id, CreatedAt: time.Date(2026, 5, 1, 10, 0, 1, 500e6, time.UTC),
		Event: event.Event{
			ID: "e\"1\né", Type: "order.paid", PartnerID: "acme", CorrelationID: "c1", Data: []byte(data),
			OccurredAt: time.Date(2026, 5, 1, 12, 0, 0, 0, time.FixedZone("", 7200)), Attributes: map[string]string{"location_id": "42"},
		},
	}}
}

func TestSignaturesMatchVectorsFromAnotherImplementation(t *testing.T) {
	var vectors struct {
		Body     string
		Secrets  []secret.Text
		Newest   map[string]string `json:"with_newest_secret"`
		Rotating map[string]string `json:"after_rotation"`
	}
	content, err := os.ReadFile("testdata/signatures.json")
	if err != nil || json.Unmarshal(content, &vectors) != nil || len(vectors.Newest) != 6 || len(vectors.Rotating) != 3 {
		t.Fatal("the vectors are unreadable", err)
	}
	headers := map[string]string{
		"standard": "Webhook-Signature", "fgai": "X-FGAI-Signature", "fulfillbot": "X-Webhook-Signature",
		"onestock": "Onestock-Signature", "fibric": "Fibric-Signature", "fpt": "X-FPT-Signature",
	}
	check := func(name, want string, count int) {
		compiled, values, header := profile.BuiltIn()[name], sample("{}"), http.Header{}
		var keys []profile.Key
		for index, value := range vectors.Secrets[:count] {
			key, err := compiled.Key(profile.Secret{Serial: uint32(9 - index), Value: value})
			if err != nil {
				t.Fatal(err)
			}
			keys = append(keys, key)
		}
		compiled.SetHeaders(header, values, []byte(vectors.Body), compiled.Signings(keys, 0, values.Time)[0].Keys)
		if got := header.Get(headers[name]); got != want {
			t.Errorf("%s with %d secrets:\n got %s\nwant %s", name, count, got, want)
		}
	}
	for name, want := range vectors.Newest {
		check(name, want, 1)
	}
	for name, want := range vectors.Rotating {
		check(name, want, strings.Count(want, "v1")+strings.Count(want, ",h"))
	}
}

func TestBodiesCarryTheDataByteForByte(t *testing.T) {
	const members = `"z":1,"a":2,"id":7615917337495251231,"p":599.00,"e":1E3,"s":"é\u00e9<&>\u0000"`
	const data, at = "{" + members + "}", `"2026-05-01T10:00:00Z"`
	const flat = `{"event":"order.paid","correlation_id":"e\"1\né","planner_id":"fgai-wms","occurred_at":` + at
	for _, each := range [][3]string{
		{"standard", data, `{"type":"order.paid","timestamp":` + at + `,"data":` + data + `}`},
		{"fgai", data, flat + "," + members + "}"},
		{"fgai", `{}`, flat + "}"},
		{"fgai", `{"event":1,"\u0070lanner_id":2}`, flat + "}"},
		{"fgai", `{"event":1,"n":{"event":[2]},"occurred_at":3,"n":4}`, flat + `,"n":{"event":[2]},"n":4}`},
		{"fulfillbot", data, `{"id":"whk_01JF3Z8Q4M7X2K9V5T6B1N0RCE","event":"order.paid","createdAt":` + at + `,"data":` + data + `}`},
		{"onestock", data, data},
		{"fibric", data, `{"id":"dlv_01JF3Z8Q4M7X2K9V5T6B1N0RCE","object":"webhook_delivery","endpoint_id":"whk_00000000000000000000000000",` +
			`"type":"order.paid","correlation_id":"c1","attempt":2,"created_at":"2026-05-01T10:00:01.5Z","data":` + data + `}`},
		{"fpt", data, `{"eventId":"0193c7f45c943f4534ecba32c350618e","eventType":"order.paid","eventTimestamp":` + at +
			`,"locationId":42,"organizationId":0,"apiVersion":"v1","data":` + data + `}`},
	} {
		if got := string(profile.BuiltIn()[each[0]].Body(sample(each[1]))); got != each[2] {
			t.Errorf("%s:\n got %s\nwant %s", each[0], got, each[2])
		}
	}
	values := sample("{}")
	values.Delivery.Event.Attributes = map[string]string{"location_id": "007", "organization_id": `1,"x":2`}
	if got := string(profile.BuiltIn()["fpt"].Body(values)); !strings.Contains(got, `"locationId":"007","organizationId":"1,\"x\":2"`) {
		t.Errorf("attributes that are not integers: %s", got)
	}
}

const minimal = "name: own\nbody: {id: '{event_id}', list: [1.50, true, null], '...': '{data}'}\nheaders: {X-Event: '{event_id}', X-Sign: '{signatures}'}\nsignature: {signs: '{body}'}\n"

func TestAnEventsTextStaysText(t *testing.T) {
	compiled, err := profile.Parse([]byte(minimal))
	if err != nil {
		t.Fatal(err)
	}
	key, _ := compiled.Key(profile.Secret{Value: "s"})
	values, header := sample(`{"a":1}`), http.Header{}
	body := compiled.Body(values)
	compiled.SetHeaders(header, values, body, []profile.Key{key})
	if string(body) != `{"id":"e\"1\né","list":[1.50,true,null],"a":1}` || header.Get("X-Event") != `e"1%0A%C3%A9` {
		t.Errorf("%s %q", body, header)
	}
}

func TestAFaultyProfileIsRefusedByField(t *testing.T) {
	for _, each := range [][3]string{
		{"name: own", "name: Own!", "name:"},
		{"name: own", "name: own\nversion: 2", "version: is 2"},
		{"name: own", "name: own\nsigned: yes", "signed: is not a known field"},
		{"name: own", "name: own\npolicy: {jitter: 7}", "policy.jitter"},
		{"name: own", "name: own\npolicy: {terminal_statuses: [200]}", "policy.terminal_statuses.0"},
		{"id: '{event_id}'", "id: '{event}'", "body: {event} is not a placeholder"},
		{"id: '{event_id}'", "id: '{event_id'", "brace"},
		{"'...': '{data}'", "data: {data}", "needs its quotes"},
		{"'...': '{data}'", "'...': '{data}', z: 1", "last member"},
		{"X-Event", "Content-Length", "headers.Content-Length: is set by Waybill"},
		{"X-Event", "x-sign", "is set by the profile"},
		{"X-Event: '{event_id}'", `X-Event: "a\nb"`, "control characters"},
		{"'{signatures}'", "none", "{signatures}"},
		{"signs: '{body}'", "signs: '{body}', algorithm: md5", "signature.algorithm"},
		{"signs: '{body}'", "signs: '{body}', format: v1", "signature.format"},
	} {
		if _, err := profile.Parse([]byte(strings.Replace(minimal, each[0], each[1], 1))); err == nil || !strings.Contains(err.Error(), each[2]) {
			t.Errorf("%s: got %v, want %q", each[1], err, each[2])
		}
	}
}

func TestTheCheckedPlaceGoesToTheSecretLastAccepted(t *testing.T) {
	now := time.Unix(1e9, 0)
	for _, each := range []struct {
		profile  string
		accepted uint32
		at       time.Time
		want     string
	}{
		{"standard", 0, now, "21"},
		{"fgai", 0, now, "1 2"},
		{"fgai", 2, now, "2 1"},
		{"fibric", 1, now, "21 12"},
		{"fibric", 2, now, "12 21"},
		{"fibric", 1, now.Add(time.Hour), "2"},
	} {
		compiled := profile.BuiltIn()[each.profile]
		newer, _ := compiled.Key(profile.Secret{Serial: 2, Value: secret.Generate("whsec_")})
		older, _ := compiled.Key(profile.Secret{Serial: 1, Value: secret.Generate("whsec_"), Expires: now.Add(time.Hour)})
		got := ""
		for _, signing := range compiled.Signings([]profile.Key{newer, older}, each.accepted, each.at) {
			for _, key := range signing.Keys {
				got += string(rune('0' + key.Serial))
			}
			got += " "
		}
		if strings.TrimSpace(got) != each.want {
			t.Errorf("%+v: got %q", each, got)
		}
	}
}
