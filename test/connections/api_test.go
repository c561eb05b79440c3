package connections

import (
	"crypto/tls"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/harness"
	"github.com/waybill-hq/waybill/test/stack"
)

func TestTheAPISpeaksTLSAndFollowsARenewedCertificate(t *testing.T) {
	t.Parallel()
	installed, authority := harness.Install(t), stack.NewAuthority(t)
	identity := authority.Issue("first")
	installed.Serve("--tls-cert-file", identity.CertificateFile, "--tls-key-file", identity.KeyFile)
	installed.Must(http.StatusBadRequest, "GET /healthz", "")

	// The harness speaks plain HTTP, so it goes through a front that trusts the authority.
	address, trust := strings.TrimPrefix(installed.URL, "http://"), authority.Client("unused")
	front := httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "https", Host: address})
	front.Transport = &http.Transport{TLSClientConfig: trust, DisableKeepAlives: true}
	server := httptest.NewServer(front)
	defer server.Close()
	receiver := harness.NewReceiver(t, nil)
	harness.NewAPI(t, server.URL, harness.OperatorKey).AddEndpoint("acme", receiver.URL, "")

	set(installed, "WAYBILL_URL=https://"+address, "WAYBILL_API_KEY_FILE="+harness.WriteFile(t, "key", harness.OperatorKey+"\r\n"))
	events := harness.WriteFile(t, "events.json", fmt.Sprintf(anEvent, "secured", "acme"))
	expect.Contains(t, run(t, installed, 1, "publish", events), "certificate")
	run(t, installed, 0, "publish", events, "--api-ca-file", authority.File)
	expect.Contains(t, string(receiver.AwaitAccepted(1)[0].Body), "secured")

	renewed := authority.Issue("second")
	expect.NoError(t, os.Rename(renewed.CertificateFile, identity.CertificateFile))
	expect.NoError(t, os.Rename(renewed.KeyFile, identity.KeyFile))
	harness.Eventually(t, "the renewed certificate", func() (string, bool) {
		connection, err := tls.Dial("tcp", address, trust)
		expect.NoError(t, err)
		defer connection.Close()
		name := connection.ConnectionState().PeerCertificates[0].Subject.CommonName
		return name, name == "second"
	})
}

func TestTheProfilerHasAnAddressOfItsOwnAndHidesTheCommandLine(t *testing.T) {
	t.Parallel()
	installed := harness.Install(t)
	process := installed.Serve("--pprof-listen", "127.0.0.1:0")
	profiler := harness.NewAPI(t, "http://"+regexp.MustCompile(`"serving pprof","address":"([^"]+)"`).FindStringSubmatch(process.Output())[1], "")
	expect.Contains(t, profiler.Must(http.StatusOK, "GET /debug/pprof/heap?debug=1", "").Body, "heap profile")
	profiler.Must(http.StatusNotFound, "GET /debug/pprof/cmdline", "")
	installed.Must(http.StatusNotFound, "GET /debug/pprof/heap", "")
	process.Stop()
}

func TestDevIgnoresTheConnectionsOfProduction(t *testing.T) {
	t.Parallel()
	process := harness.Launch(t, []string{"WAYBILL_KAFKA_TLS=true", "WAYBILL_REDIS_PASSWORD=secret", "WAYBILL_TLS_CERT_FILE=missing.pem"},
		"dev", "--listen", "127.0.0.1:0", "--kafka-brokers", "127.0.0.1:0")
	process.AwaitOutput("Operator key")
	process.Stop()
}
