package misspelling

import (
	"fmt"
	"strings"
	"testing"

	"github.com/waybill-hq/waybill/test/expect"
)

func TestOnlyAMemberThatStandsForAMissingFieldIsReported(t *testing.T) {
	for members, want := range map[string]string{
		`"documnet_id":"d"`:                             `[{the member "documnet_id" is ignored document_id}]`,
		`"occuredAt":1`:                                 `[{the member "occuredAt" is ignored occurred_at}]`,
		`"ID":"SO-1"`:                                   `[{the member "ID" is ignored id}]`,
		`"ID":"1","PartnerID":"acme"`:                   `[]`,
		`"eventId":"e"`:                                 `[{the member "eventId" is ignored id}]`,
		`"occurredAt":"today"`:                          `[{the member "occurredAt" is ignored, because its value is not valid for occurred_at }]`,
		`"Type":"u"`:                                    `[{the member "Type" is ignored, because the event already has type }]`,
		`"documentId":"d","subject":"s"`:                `[]`,
		`"date":"today","source":"erp","ip":"::1"`:      `[]`,
		`"documnet_id":null`:                            `[]`,
		`"subject":"s","time":"t","specversion":"1"`:    `[]`,
		`"attributes":{"documnet_id":"is not a field"}`: `[]`,
	} {
		expect.Equal(t, members, fmt.Sprint(Find([]byte(`{`+members+`,"type":"t","data":{}}`))), want)
	}
}

func TestOneEventHasFewFindings(t *testing.T) {
	expect.Equal(t, "findings", len(Find([]byte(`{`+strings.Repeat(`"tpye":1,`, 1000)+`"data":{}}`))), maxFindings)
}
