//go:build full

package connections

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/harness"
	"github.com/waybill-hq/waybill/test/stack"
)

func TestDeliveriesGoThroughARealProxy(t *testing.T) {
	t.Parallel()
	log := filepath.Join(t.TempDir(), "proxy.log")
	proxy := ownProxy(t, fmt.Sprintf("BasicAuth waybill hunter2\nLogLevel Connect\nLogFile %q\n", log))
	installed, receiver := harness.Install(t), harness.NewReceiver(t, nil)

	process := installed.Serve("--egress-proxy-url", "http://waybill:not-hunter2@"+proxy.Address)
	endpoint := installed.AddEndpoint("acme", receiver.URL, `"policy": {"retry_intervals": ["1h"]}`)
	installed.Must(http.StatusAccepted, "POST /v1/events", anEvent, "first", "acme")
	trace := installed.AwaitText("GET /v1/events/first?partner_id=acme", "the egress proxy answered 40")
	process.Stop()
	expect.Lacks(t, trace.Body+process.Output(), "hunter2")
	if requests := receiver.Requests(); len(requests) > 0 {
		t.Fatalf("%d requests went round the proxy", len(requests))
	}

	expect.NoError(t, os.Truncate(log, 0))
	installed.Serve("--egress-proxy-url-file", harness.WriteFile(t, "proxy", "http://waybill:hunter2@"+proxy.Address))
	installed.Must(http.StatusOK, "PATCH "+endpoint.Path, `{"status": "active"}`)
	expect.Contains(t, string(receiver.AwaitAccepted(1)[0].Body), `"first"`)
	logged, err := os.ReadFile(log)
	expect.NoError(t, err)
	expect.Contains(t, string(logged), "CONNECT "+strings.TrimPrefix(receiver.URL, "https://"))
}

func TestAProxyThatIsDownUsesNoAttemptAndAnEndpointThatIsDownStillDoes(t *testing.T) {
	t.Parallel()
	proxy := ownProxy(t, "")
	installed, receiver := harness.Install(t), harness.NewReceiver(t, nil)
	installed.Serve("--egress-proxy-url", "http://"+proxy.Address)
	const once = `"policy": {"retry_intervals": []}`
	installed.AddEndpoint("acme", receiver.URL, once)
	installed.AddEndpoint("down", "https://127.0.0.1:1/", once)
	installed.Must(http.StatusAccepted, "POST /v1/events", anEvent, "first", "down")
	installed.AwaitValue("GET /v1/events/first?partner_id=down", "deliveries.0.status", "failed")

	proxy.Kill()
	installed.Must(http.StatusAccepted, "POST /v1/events", anEvent, "first", "acme")
	trace := installed.AwaitText("GET /v1/events/first?partner_id=acme", "the egress proxy cannot be reached")
	if attempts := trace.Get("deliveries.0.attempt"); attempts != "0" {
		t.Fatalf("the outage used %s attempts", attempts)
	}
	expect.Contains(t, run(t, installed, 0, "status"), "Stalled: 1 endpoint", "the egress proxy cannot be reached")
	installed.Must(http.StatusOK, "GET /readyz", "")
	expect.NoError(t, proxy.Start())
	expect.Equal(t, "attempts", installed.AwaitValue("GET /v1/events/first?partner_id=acme", "deliveries.0.status", "succeeded").Get("deliveries.0.attempt"), "1")
	installed.AwaitZero("waybill_endpoints_stalled")
}

func ownProxy(t *testing.T, lines string) *stack.Server {
	stack.Require(t, "tinyproxy", "tinyproxy-bin")
	return stack.Own(t, stack.Program(func(_ string, port int) []string {
		return []string{"tinyproxy", "-d", "-c", harness.WriteFile(t, "tinyproxy.conf", fmt.Sprintf("Listen 127.0.0.1\nPort %d\nTimeout 60\n%s", port, lines))}
	}))
}
