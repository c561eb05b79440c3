//go:build full

// Package manifests reads the files for Docker and Kubernetes with their own parsers, and runs what they describe as local processes.
package manifests

import (
	"net/http"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/waybill-hq/waybill/test/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

// container runs a command with the image's variables and its own. The places turn the
// container's addresses and directories into this machine's, and nothing else is changed.
type container struct {
	arguments, environment []string
	places                 *strings.Replacer
}

func (c container) launch(t *testing.T) *harness.Process {
	t.Helper()
	var environment []string
	for _, entry := range slices.Concat(readImage(t).environment, c.environment) {
		entry = strings.Replace(c.places.Replace(entry), "WAYBILL_LISTEN=:8080", "WAYBILL_LISTEN=127.0.0.1:0", 1)
		if regexp.MustCompile(`=(/var/|/run/|:|kafka:|redis://redis)`).MatchString(entry) {
			t.Fatalf("%s has no place on this machine", entry)
		}
		environment = append(environment, entry)
	}
	// Only the receiver on loopback needs these.
	process := harness.Launch(t, append(environment, "WAYBILL_EGRESS_ALLOW=127.0.0.1", "WAYBILL_EGRESS_CA_FILE="+harness.CertificateFile(t)), c.arguments...)
	t.Cleanup(func() {
		if strings.Contains(process.Output(), "is not a setting") {
			t.Errorf("waybill %v was given an unknown variable", c.arguments)
		}
	})
	return process
}

func (c container) complete(t *testing.T) {
	t.Helper()
	if c.launch(t).Wait() != 0 {
		t.Fatalf("waybill %v failed", c.arguments)
	}
}

// serve returns the process's URL once it is ready.
func (c container) serve(t *testing.T) string {
	t.Helper()
	process := c.launch(t)
	process.AwaitOutput(`"msg":"ready"`)
	return "http://" + regexp.MustCompile(`"listening","address":"([^"]+)"`).FindStringSubmatch(process.Output())[1]
}

func deliver(t *testing.T, api harness.API) {
	t.Helper()
	receiver := harness.NewReceiver(t, nil)
	api.AddEndpoint("acme", receiver.URL, "")
	api.Must(http.StatusAccepted, "POST /v1/events", `{"type": "order.paid", "partner_id": "acme", "data": {"total": 599.00}}`)
	if got := receiver.AwaitAccepted(1)[0].Get("data"); got != `{"total":599.00}` {
		t.Errorf("the data arrived as %s", got)
	}
}
