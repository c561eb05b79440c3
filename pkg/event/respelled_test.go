package event_test

import (
	"strings"
	"testing"

	"github.com/waybill-hq/waybill/pkg/event"
)

const complete = `{"id":"7","type":"order.paid","partner_id":"acme","document_id":"SO-1","occurred_at":"2026-03-01T08:00:00Z",` +
	`"correlation_id":"c","attributes":{"storeId":"12"},"data":{"orderId":1.0}}`

func expectEvent(t *testing.T, defaults event.Event, input, want string) {
	t.Helper()
	err := defaults.ParseJSON([]byte(input))
	if got := string(defaults.AppendJSON(nil)); err != nil || got != want {
		t.Errorf("%.200s\n gave %s, %v\n want %s", input, got, err, want)
	}
}

func TestFieldsMayBeNamedInAnyStyle(t *testing.T) {
	exact := strings.Fields("id type partner_id document_id occurred_at correlation_id attributes data")
	for _, style := range []string{
		"id type partnerId documentId occurredAt correlationId attributes data",
		"ID Type PartnerID DocumentID OccurredAt CorrelationID Attributes Data",
		"ID TYPE PARTNER_ID DOCUMENT_ID OCCURRED_AT CORRELATION_ID ATTRIBUTES DATA",
		"id type partner-id document-id occurred-at correlation-id attributes data",
	} {
		input := complete
		for index, name := range strings.Fields(style) {
			input = strings.Replace(input, `"`+exact[index]+`":`, `"`+name+`": `, 1)
		}
		expectEvent(t, event.Event{}, input, complete)
	}
}

func TestTheExactNameWinsWhereverItStands(t *testing.T) {
	const others = `"ID":"8","Type":"b","partnerId":"p","documentId":"d","OccurredAt":1700000000,"correlationId":"x","Attributes":{"a":"b"},"Data":{}`
	expectEvent(t, event.Event{}, "{"+others+","+complete[1:], complete)
	expectEvent(t, event.Event{}, complete[:len(complete)-1]+","+others+"}", complete)
}

func TestANameInAnotherStyleNeverGetsAnEventRefused(t *testing.T) {
	const bare = `{"id":"made-up","type":"t","partner_id":"of-the-key","data":{}}`
	for _, members := range []string{
		`"occurredAt":"2026-03-01T08:00:00"`, `"occurredAt":202603040815`, `"occurredAt":"0000-01-01T00:00:00+01:00"`,
		`"documentId":{"a":1}`, `"documentId":1.5,"documentId":2.5`, `"documentId":"` + strings.Repeat("x", event.MaxIDBytes+1) + `"`,
		`"Attributes":{"a":"1","b":[]}`, `"Id":[]`, `"partnerId":"another"`, `"Data":7`,
	} {
		expectEvent(t, event.Event{ID: "made-up", PartnerID: "of-the-key"}, `{`+members+`,"type":"t","data":{}}`, bare)
	}
}

func TestAnIDInAnotherStyleReplacesAMadeUpOneOnlyInAnEventOfThatStyle(t *testing.T) {
	defaults := event.Event{ID: "made-up", PartnerID: "acme"}
	expectEvent(t, defaults, `{"ID":"SO-1","type":"t","data":{}}`, `{"id":"made-up","type":"t","partner_id":"acme","data":{}}`)
	expectEvent(t, defaults, `{"ID":"7","Type":"t","Data":{}}`, `{"id":"7","type":"t","partner_id":"acme","data":{}}`)
	expectEvent(t, event.Event{}, `{"ID":"7","type":"t","partner_id":"acme","data":{}}`, `{"id":"7","type":"t","partner_id":"acme","data":{}}`)
}

func TestARequiredFieldInAnotherStyleIsRefusedForItsValue(t *testing.T) {
	err := new(event.Event).ParseJSON([]byte(with(`"partner_id":"acme"`, `"partnerId":"a/b"`)))
	if err == nil || !strings.Contains(err.Error(), "partner_id: has '/'") {
		t.Errorf("got %v", err)
	}
}

func BenchmarkParseJSON(b *testing.B) {
	input := []byte(complete)
	for b.Loop() {
		var parsed event.Event
		if err := parsed.ParseJSON(input); err != nil {
			b.Fatal(err)
		}
	}
}
