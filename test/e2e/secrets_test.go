package e2e

import (
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/harness"
)

func TestARotationUnderLoadFailsNoAttemptWheneverTheReceiverSwitches(t *testing.T) {
	t.Parallel()
	installed := harness.Install(t)
	installed.Serve()
	const oldSecret, newSecret = "whsec_b2xkLW9sZC1vbGQtb2xkLW9sZC1vbGQ=", "whsec_bmV3LW5ldy1uZXctbmV3LW5ldy1uZXc="
	const documents, events = 10, 6
	var receivers []*harness.Receiver
	var endpoints []harness.Endpoint
	var rotated atomic.Bool
	for name, scheme := range harness.Schemes {
		for _, switchAfter := range []int{0, 17, 1000} {
			seen := 0
			receiver := harness.NewReceiver(t, func(request harness.Request, _ http.Header) int {
				// Only what is published after the rotation counts, since no receiver can know the new secret before it.
				if !strings.Contains(string(request.Body), `"step":0`) {
					seen++
				}
				request.Header = request.Header.Clone()
				if name == "fibric" {
					// Fibric's sample receiver keeps only the last v1.
					pairs := strings.Split(request.Header.Get("Fibric-Signature"), ",")
					request.Header.Set("Fibric-Signature", pairs[0]+","+pairs[len(pairs)-1])
				}
				if harness.Verifies(scheme, map[bool]string{false: oldSecret, true: newSecret}[rotated.Load() && seen > switchAfter], request) {
					return http.StatusOK
				}
				return []int{400, 401, 403}[seen%3]
			})
			receivers = append(receivers, receiver)
			endpoints = append(endpoints, installed.AddEndpoint("acme", receiver.URL, fmt.Sprintf(`"profile": %q, "secret": %q, "policy": {"retry_intervals": []}`, name, oldSecret)))
		}
	}
	installed.Produce(harness.Steps("acme", documents, 0, 1)...)
	for _, endpoint := range endpoints {
		expect.Equal(t, "secret", installed.Must(200, "PATCH "+endpoint.Path, `{"rotate_secret": true, "secret": %q}`, newSecret).Get("secret"), newSecret)
	}
	for _, receiver := range receivers {
		receiver.AwaitAccepted(documents)
	}
	rotated.Store(true)
	installed.Produce(harness.Steps("acme", documents, 1, events)...)

	for _, outcome := range installed.Consume("outcomes", len(receivers)*documents*events) {
		if fields := harness.DecodeAvro(t, "outcome.avsc", outcome); fields["result"] != "succeeded" {
			t.Fatalf("%v", fields)
		}
	}
	for _, receiver := range receivers {
		if sent := len(receiver.Requests()); sent > documents*events+3*documents+20 {
			t.Errorf("%d requests: the accepted secret is not remembered", sent)
		}
	}
}
