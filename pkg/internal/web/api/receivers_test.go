package api_test

import (
	"crypto/tls"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/waybill-hq/waybill/pkg/internal/service/servicetest"
	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/harness"
	"github.com/waybill-hq/waybill/test/stack"
)

// attemptAt sends an endpoint a test event, and returns its delivery once that has the status.
func attemptAt(api harness.API, endpoint harness.Endpoint, status string) harness.Answer {
	id := api.Must(http.StatusAccepted, "POST "+endpoint.Path+"/test", `{"type": "inventory.adjusted"}`).Get("id")
	return api.Await("GET "+endpoint.Path+"/deliveries/"+id, status, func(shown harness.Answer) bool { return shown.Get("status") == status })
}

const noRetries = `"policy": {"retry_intervals": []}`

func TestReceiversThatNeedASettingOrASecondRequest(t *testing.T) {
	t.Parallel()
	installed := servicetest.Install(t)
	installed.Serve("--catalogs", "warehouse")
	run := func(name string, test func(*testing.T, harness.API)) {
		t.Run(name, func(t *testing.T) { test(t, harness.NewAPI(t, installed.URL, harness.OperatorKey)) })
	}

	run("success_statuses", func(t *testing.T, api harness.API) {
		receiver, status := harness.Switchable(t, http.StatusFound)
		endpoint := api.AddEndpoint("script", receiver.URL, noRetries)
		failed := attemptAt(api, endpoint, "failed")
		expect.Contains(t, failed.Get("attempts.0"), "success_statuses: [302]", `"succeeded":false`)

		expect.Contains(t, api.Must(400, "PATCH "+endpoint.Path, `{"policy": {"success_statuses": [200]}}`).Body, "policy.success_statuses.0")
		expect.Contains(t, api.Must(400, "PATCH "+endpoint.Path, `{"policy": {"success_statuses": [302%s]}}`, strings.Repeat(", 302", 300)).Body, "at most 300")
		api.Must(200, "PATCH "+endpoint.Path, `{"policy": {"retry_intervals": [], "success_statuses": [302, "4xx", "!404"]}}`)
		// 410 is also terminal, and after a 400 another secret would be tried.
		api.Must(200, "PATCH "+endpoint.Path, `{"profile": "fgai", "rotate_secret": true}`)
		for _, code := range []int32{302, 410, 400} {
			status.Store(code)
			expect.Contains(t, attemptAt(api, endpoint, "succeeded").Get("attempts.0"), `"succeeded":true`, `"error":null`)
		}
		status.Store(http.StatusNotFound)
		attemptAt(api, endpoint, "failed")
		expect.Equal(t, "requests", len(receiver.Requests()), 5)
	})

	run("ca_certificate", func(t *testing.T, api harness.API) {
		authority := stack.NewAuthority(t)
		server := httptest.NewUnstartedServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))
		server.TLS, server.Config.ErrorLog = &tls.Config{Certificates: authority.Client("receiver").Certificates}, log.New(io.Discard, "", 0)
		server.StartTLS()
		defer server.Close()
		root, err := os.ReadFile(authority.File)
		expect.NoError(t, err)
		endpoint, sibling := api.AddEndpoint("private", server.URL, noRetries), api.AddEndpoint("private", server.URL+"/other", noRetries)
		partner := api.As(api.Must(201, "POST /v1/api_keys", `{"partner_id": "private"}`).Get("key"))

		key, err := os.ReadFile(authority.Issue("mistake").KeyFile)
		expect.NoError(t, err)
		refusal := partner.Must(400, "PATCH "+endpoint.Path, `{"ca_certificate": %q}`, string(root)+string(key))
		expect.Contains(t, refusal.Body, "ca_certificate: has a private key")
		expect.Lacks(t, refusal.Body, "BEGIN")

		expect.Equal(t, "what is shown", partner.Must(200, "PATCH "+endpoint.Path, `{"ca_certificate": %q}`, root).Get("ca_certificate"), string(root))
		attemptAt(partner, endpoint, "succeeded")
		expect.Contains(t, attemptAt(partner, sibling, "failed").Get("attempts.0.error"), "ca_certificate")
		partner.Must(200, "PATCH "+endpoint.Path, `{"ca_certificate": null}`)
		attemptAt(partner, endpoint, "failed")
	})

	run("earlier_requests", func(t *testing.T, api harness.API) {
		var requests atomic.Int32
		endpoint := api.AddEndpoint("crashing", harness.ServeTLS(t, func(_ http.ResponseWriter, request *http.Request) {
			_, _ = io.Copy(io.Discard, request.Body)
			if requests.Add(1) == 2 {
				panic(http.ErrAbortHandler)
			}
		}), noRetries)
		expect.Lacks(t, attemptAt(api, endpoint, "succeeded").Body, "earlier_requests")
		again := attemptAt(api, endpoint, "succeeded")
		expect.Equal(t, "attempts", again.Get("attempt"), "1")
		expect.Equal(t, "the first request", again.Get("attempts.0.earlier_requests"),
			`["127.0.0.1 closed the connection without an answer, on a connection that the receiver may have closed as idle"]`)
		expect.Equal(t, "requests", requests.Load(), 3)
	})
}
