package api_test

import (
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/waybill-hq/waybill/pkg/internal/service/servicetest"
	"github.com/waybill-hq/waybill/pkg/verify"
	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/harness"
)

func TestWhichSecretsSign(t *testing.T) {
	t.Parallel()
	installed := servicetest.Install(t)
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
		expect.Equal(t, fmt.Sprint("OneStock's secret ", index), harness.Verifies(verify.OneStock, secret, request), index > 0)
	}

	standard := installed.AddEndpoint("acme", receiver.URL, "")
	afterLeak := rotate(standard, `, "expire_old_secret": true`).Get("secret")
	request = next("acme")
	expect.Equal(t, "the leaked secret signs", harness.Verifies(verify.Standard, standard.Secret, request), false)

	switched := installed.Must(200, "PATCH "+standard.Path, `{"signing": "ed25519"}`)
	request = next("acme")
	expect.Equal(t, "the public key verifies", harness.Verifies(verify.Standard, switched.Get("public_key"), request), true)
	expect.Equal(t, "the HMAC secret still signs", harness.Verifies(verify.Standard, afterLeak, request), true)
	expect.Contains(t, switched.Get("secret"), "…")

	installed.Must(200, "PATCH "+standard.Path, `{"policy": {"secret_overlap": 0}}`)
	rotate(standard, "")
	expect.Equal(t, "signatures after an overlap of 0", len(strings.Fields(next("acme").Header.Get("Webhook-Signature"))), 1)
	expect.Contains(t, installed.Must(400, "PATCH "+onestock.Path, `{"signing": "ed25519"}`).Body, "ed25519")
}

func TestAPartnersURLNeedsApprovalAndTheSecretRotatesWithIt(t *testing.T) {
	t.Parallel()
	installed := servicetest.Install(t)
	installed.Serve()
	first := harness.NewReceiver(t, nil)
	var nextSecret atomic.Value
	second := harness.NewReceiver(t, func(request harness.Request, _ http.Header) int {
		return map[bool]int{true: 200, false: 401}[harness.Verifies(verify.FGAI, nextSecret.Load().(string), request)]
	})
	installed.Must(201, "POST /v1/partners", `{"id": "acme", "profile": "fgai"}`)
	partner := installed.As(installed.Must(201, "POST /v1/api_keys", `{"partner_id": "acme"}`).Get("key"))
	approver := installed.Must(201, "POST /v1/api_keys", `{}`)

	created := partner.Must(201, "POST /v1/webhook_endpoints", `{"url": %q, "types": ["*"]}`, first.URL)
	path := "/v1/webhook_endpoints/" + created.Get("id")
	expect.Equal(t, "status", created.Get("status"), "pending_approval")
	installed.Produce(harness.Steps("acme", 1, 0, 2)...)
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
	harness.AwaitInOrder(t, first, 2)

	reviewed := partner.Must(202, "PATCH "+path, `{"type_urls": {"order.*": %q}}`, second.URL).Get("pending_url_change.requested_at")
	harness.Eventually(t, "the clock to move on", func() (string, bool) {
		requested := partner.Must(202, "PATCH "+path, `{"url": %q}`, second.URL).Get("pending_url_change.requested_at")
		return requested, requested != reviewed
	})
	installed.Must(409, "POST "+path+"/url_change/approve?requested_at="+reviewed, "")
	requested := partner.Must(202, "PATCH "+path, `{"url": %q}`, second.URL)
	nextSecret.Store(requested.Get("pending_url_change.secret"))
	expect.Equal(t, "url while it waits", requested.Get("url"), first.URL)
	expect.Lacks(t, partner.Must(200, "GET "+path, "").Body, nextSecret.Load().(string), created.Get("secret"))
	installed.Produce(harness.Steps("acme", 1, 2, 3)...)
	harness.AwaitInOrder(t, first, 3)

	approved := installed.As(approver.Get("key")).Must(200, "POST "+path+"/url_change/approve?requested_at="+requested.Get("pending_url_change.requested_at"), "")
	expect.Equal(t, "url and approver", approved.Get("url")+" "+approved.Get("url_decision.by"), second.URL+" "+approver.Get("id"))
	installed.Produce(harness.Steps("acme", 1, 3, 4)...)
	second.AwaitAccepted(1)
	expect.Equal(t, "an operator's change", installed.Must(200, "PATCH "+path, `{"url": %q}`, first.URL).Get("url"), first.URL)

	partner.Must(202, "PATCH "+path, `{"url": %q}`, second.URL)
	expect.Equal(t, "a withdrawn request", partner.Must(200, "PATCH "+path, `{"url": %q}`, first.URL).Get("pending_url_change"), "")
	disabled := partner.Must(201, "POST /v1/webhook_endpoints", `{"url": %q, "types": ["*"], "status": "disabled"}`, second.URL).Get("id")
	expect.Equal(t, "the status that was asked for", installed.Must(200, "POST /v1/webhook_endpoints/"+disabled+"/url_change/approve", "").Get("status"), "disabled")
}
