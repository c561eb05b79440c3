// Package connections delivers events through each way of reaching Kafka, Redis, the API and endpoints.
package connections

import (
	"net/http"
	"testing"

	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

func set(installed *harness.Installation, variables ...string) {
	installed.Environment = append(installed.Environment, variables...)
}

func run(t *testing.T, installed *harness.Installation, status int, arguments ...string) string {
	t.Helper()
	process := installed.Launch(arguments...)
	if got := process.Wait(); got != status {
		t.Fatalf("waybill %v: exit status %d, want %d", arguments, got, status)
	}
	return process.Output()
}

const anEvent = `{"id": %q, "type": "order.paid", "partner_id": %q, "document_id": "SO-1", "data": {"id": %[1]q}}`

// deliverOne takes an event from the API to a new endpoint of a new partner.
func deliverOne(t *testing.T, api harness.API, partner string) {
	t.Helper()
	receiver := harness.NewReceiver(t, nil)
	api.AddEndpoint(partner, receiver.URL, "")
	api.Must(http.StatusAccepted, "POST /v1/events", anEvent, "first", partner)
	expect.Contains(t, string(receiver.AwaitAccepted(1)[0].Body), `"first"`)
}
