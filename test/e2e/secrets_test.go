package e2e

import (
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/waybill-hq/waybill/pkg/verify"
	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/harness"
)

var schemes = map[string]verify.Scheme{
	"standard": verify.Standard, "fgai": verify.FGAI, "fulfillbot": verify.FulfillBot, "onestock": verify.OneStock,
	"onestock-timestamp": verify.OneStockTimestamp, "fibric": verify.Fibric, "fpt": verify.FPT,
}

func verifies(scheme verify.Scheme, secret string, request harness.Request) bool {
	verifier, err := verify.New(scheme, secret)
	return err == nil && verifier.Verify(request.Header, request.Body) == nil
}

func TestARotationUnderLoadFailsNoAttemptWheneverTheReceiverSwitches(t *testing.T) {
	installed := harness.Install(t)
	installed.Serve()
	const oldSecret, newSecret = "whsec_b2xkLW9sZC1vbGQtb2xkLW9sZC1vbGQ=", "whsec_bmV3LW5ldy1uZXctbmV3LW5ldy1uZXc="
	const documents, events = 10, 6
	var receivers []*harness.Receiver
	var endpoints []harness.Endpoint
	var rotated atomic.Bool
	for name, scheme := range schemes {
		for _, switchAfter := range []int{0, 17, 1000} {
			seen := 0
			receiver := harness.NewReceiver(t, func(request harness.Request, _ http.Header) int {
				// Only what is published after the rotation counts, since no receiver can know the new secret before it.
				if !strings.Contains(string(request.Body), `"step":0`) {
					seen++
				}
				if request.Header = request.Header.Clone(); name == "fibric" {
					// Fibric's sample receiver keeps only the last v1.
					pairs := strings.Split(request.Header.Get("Fibric-Signature"), ",")
					request.Header.Set("Fibric-Signature", pairs[0]+","+pairs[len(pairs)-1])
				}
				if verifies(scheme, map[bool]string{false: oldSecret, true: newSecret}[rotated.Load() && seen > switchAfter], request) {
					return http.StatusOK
				}
				return []int{400, 401, 403}[seen%3]
			})
			receivers = append(receivers, receiver)
			endpoints = append(endpoints, installed.AddEndpoint("acme", receiver.URL, fmt.Sprintf(`"profile": %q, "secret": %q, "policy": {"retry_intervals": []}`, name, oldSecret)))
		}
	}
	installed.Produce(steps("acme", documents, 0, 1)...)
	for _, endpoint := range endpoints {
		expect.Equal(t, "secret", installed.Must(200, "PATCH "+endpoint.Path, `{"rotate_secret": true, "secret": %q}`, newSecret).Get("secret"), newSecret)
	}
	for _, receiver := range receivers {
		receiver.AwaitAccepted(documents)
	}
	rotated.Store(true)
	installed.Produce(steps("acme", documents, 1, events)...)

	for _, outcome := range installed.Consume("outcomes", len(receivers)*documents*events) {
		if fields := decodeAvro(t, "outcome.avsc", outcome); fields["result"] != "succeeded" {
			t.Fatalf("%v", fields)
		}
	}
	for _, receiver := range receivers {
		if sent := len(receiver.Requests()); sent > documents*events+3*documents+20 {
			t.Errorf("%d requests: the accepted secret is not remembered", sent)
		}
	}
}

func TestWhichSecretsSign(t *testing.T) {
	installed := harness.Install(t)
	installed.Serve()
	receiver := harness.NewReceiver(t, nil)
	sent := 0
	next := func(partner string) harness.Request {
		sent++
		installed.Produce(harness.Event(partner, "d", fmt.Sprint(sent), `{}`))
		return receiver.Await(sent)[sent-1]
	}
	rotate := func(endpoint harness.Endpoint, extra string) harness.Answer {
		return installed.Must(200, "PATCH "+endpoint.Path, `{"rotate_secret": true`+extra+`}`)
	}

	onestock := installed.AddEndpoint("site", receiver.URL, `"profile": "onestock", "secret": "any text", "policy": {"secret_overlap": 0}`)
	secrets := []string{onestock.Secret}
	for range 3 {
		secrets = append(secrets, rotate(onestock, "").Get("secret"))
	}
	request := next("site")
	for index, secret := range secrets {
		expect.Equal(t, fmt.Sprint("OneStock's secret ", index), verifies(verify.OneStock, secret, request), index > 0)
	}

	standard := installed.AddEndpoint("acme", receiver.URL, "")
	afterLeak := rotate(standard, `, "expire_old_secret": true`).Get("secret")
	request = next("acme")
	expect.Equal(t, "the leaked secret signs", verifies(verify.Standard, standard.Secret, request), false)

	switched := installed.Must(200, "PATCH "+standard.Path, `{"signing": "ed25519"}`)
	request = next("acme")
	expect.Equal(t, "the public key verifies", verifies(verify.Standard, switched.Get("public_key"), request), true)
	expect.Equal(t, "the HMAC secret still signs", verifies(verify.Standard, afterLeak, request), true)
	expect.Contains(t, switched.Get("secret"), "…")

	installed.Must(200, "PATCH "+standard.Path, `{"policy": {"secret_overlap": 0}}`)
	rotate(standard, "")
	expect.Equal(t, "signatures after an overlap of 0", len(strings.Fields(next("acme").Header.Get("Webhook-Signature"))), 1)
	expect.Contains(t, installed.Must(400, "PATCH "+onestock.Path, `{"signing": "ed25519"}`).Body, "ed25519")
}

func TestAPartnersURLNeedsApprovalAndTheSecretRotatesWithIt(t *testing.T) {
	installed := harness.Install(t)
	installed.Serve()
	first := harness.NewReceiver(t, nil)
	var nextSecret atomic.Value
	second := harness.NewReceiver(t, func(request harness.Request, _ http.Header) int {
		return map[bool]int{true: 200, false: 401}[verifies(verify.FGAI, nextSecret.Load().(string), request)]
	})
	installed.Must(201, "POST /v1/partners", `{"id": "acme", "profile": "fgai"}`)
	partner := installed.As(installed.Must(201, "POST /v1/api_keys", `{"partner_id": "acme"}`).Get("key"))
	approver := installed.Must(201, "POST /v1/api_keys", `{}`)

	created := partner.Must(201, "POST /v1/webhook_endpoints", `{"url": %q, "types": ["*"]}`, first.URL)
	path := "/v1/webhook_endpoints/" + created.Get("id")
	expect.Equal(t, "status", created.Get("status"), "pending_approval")
	installed.Produce(steps("acme", 1, 0, 2)...)
	partner.Must(409, "PATCH "+path, `{"status": "active"}`)
	partner.Must(403, "POST "+path+"/url_change/approve", "")
	partner.Must(403, "PATCH "+path, `{"policy": {"url_approval": false}}`)
	partner.Must(403, "PATCH "+path, `{"profile": "standard"}`)
	expect.Equal(t, "status after a rejection", installed.Must(200, "POST "+path+"/url_change/reject", "").Get("status"), "pending_approval")
	installed.Must(409, "POST "+path+"/url_change/approve", "")
	partner.Must(202, "PATCH "+path, `{"url": %q}`, first.URL)
	installed.AwaitMetric("waybill_deliveries_pending", 2)
	expect.Equal(t, "requests before the approval", len(first.Requests()), 0)
	expect.Equal(t, "status", installed.Must(200, "POST "+path+"/url_change/approve", "").Get("status"), "active")
	awaitInOrder(t, first, 2)

	reviewed := partner.Must(202, "PATCH "+path, `{"type_urls": {"order.*": %q}}`, second.URL).Get("pending_url_change.requested_at")
	harness.Eventually(t, "the clock to move on", func() bool {
		return partner.Must(202, "PATCH "+path, `{"url": %q}`, second.URL).Get("pending_url_change.requested_at") != reviewed
	})
	installed.Must(409, "POST "+path+"/url_change/approve?requested_at="+reviewed, "")
	requested := partner.Must(202, "PATCH "+path, `{"url": %q}`, second.URL)
	nextSecret.Store(requested.Get("pending_url_change.secret"))
	expect.Equal(t, "url while it waits", requested.Get("url"), first.URL)
	expect.Lacks(t, partner.Must(200, "GET "+path, "").Body, nextSecret.Load().(string), created.Get("secret"))
	installed.Produce(steps("acme", 1, 2, 3)...)
	awaitInOrder(t, first, 3)

	approved := installed.As(approver.Get("key")).Must(200, "POST "+path+"/url_change/approve?requested_at="+requested.Get("pending_url_change.requested_at"), "")
	expect.Equal(t, "url and approver", approved.Get("url")+" "+approved.Get("url_decision.by"), second.URL+" "+approver.Get("id"))
	installed.Produce(steps("acme", 1, 3, 4)...)
	second.AwaitAccepted(1)
	expect.Equal(t, "an operator's change", installed.Must(200, "PATCH "+path, `{"url": %q}`, first.URL).Get("url"), first.URL)

	partner.Must(202, "PATCH "+path, `{"url": %q}`, second.URL)
	expect.Equal(t, "a withdrawn request", partner.Must(200, "PATCH "+path, `{"url": %q}`, first.URL).Get("pending_url_change"), "")
	disabled := partner.Must(201, "POST /v1/webhook_endpoints", `{"url": %q, "types": ["*"], "status": "disabled"}`, second.URL).Get("id")
	expect.Equal(t, "the status that was asked for", installed.Must(200, "POST /v1/webhook_endpoints/"+disabled+"/url_change/approve", "").Get("status"), "disabled")
}
