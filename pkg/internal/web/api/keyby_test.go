package api_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/waybill-hq/waybill/pkg/internal/service/servicetest"
	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/harness"
)

func TestWithKeyByPartnerAnEndpointGetsEventsInTheOrderOfPublishing(t *testing.T) {
	t.Parallel()
	installed := servicetest.InstallWith(t, 6)
	process := installed.Serve()
	receiver := harness.NewReceiver(t, nil)
	expect.Equal(t, "the default", installed.Must(201, "POST /v1/partners", `{"id": "c00", "profile": "onestock"}`).Get("key_by"), "document")
	endpoint := installed.AddEndpoint("c00", receiver.URL, "")
	expect.Contains(t, installed.Must(200, "GET "+endpoint.Path, "").Get("order_warning"), "key_by: partner")
	expect.Equal(t, "a warning under another ordering", installed.Must(200, "GET "+installed.AddEndpoint("other", receiver.URL, "").Path, "").Get("order_warning"), "")

	expect.Contains(t, installed.Must(400, "PATCH /v1/partners/c00", `{"key_by": "site"}`).Body, "key_by: must be document or partner")
	expect.Equal(t, "key_by", installed.Must(200, "PATCH /v1/partners/c00", `{"key_by": "partner"}`).Get("key_by"), "partner")
	expect.Equal(t, "the warning", installed.Must(200, "GET "+endpoint.Path, "").Get("order_warning"), "")

	const batches, size = 3, 12
	for batch := range batches {
		var events []string
		for number := batch * size; number < (batch+1)*size; number++ {
			document := []string{fmt.Sprint("SO-", number), ""}[number%2]
			events = append(events, fmt.Sprintf(`{"type": "order_state_changed", "partner_id": "c00", "document_id": %q, "data": {"n": %d}}`, document, number))
		}
		installed.Must(202, "POST /v1/events", `{"events": [%s]}`, strings.Join(events, ","))
	}
	for number, request := range receiver.Await(batches * size) {
		expect.Equal(t, "the next event", request.Get("n"), fmt.Sprint(number))
	}
	for _, record := range installed.Consume("events", batches*size) {
		expect.Equal(t, "a key", string(record.Key), "c00")
	}
	expect.Equal(t, "wrong keys", installed.Metric("waybill_key_mismatches_total"), 0)

	// A producer that still keys by document loses nothing, and is noticed.
	installed.Produce(harness.Event("c00", "SO-1", "old-key", "{}"))
	receiver.Await(batches*size + 1)
	expect.Equal(t, "wrong keys", installed.Metric("waybill_key_mismatches_total"), 1)
	process.AwaitOutput(`"expected_key":"c00"`)
	expect.Equal(t, "after null", installed.Must(200, "PATCH /v1/partners/c00", `{"key_by": null}`).Get("key_by"), "document")
}
