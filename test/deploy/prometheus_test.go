//go:build full

package deploy

import (
	"fmt"
	"net/http"
	"net/url"
	"path/filepath"
	"strings"
	"testing"

	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/harness"
	"github.com/waybill-hq/waybill/test/stack"
)

func TestPromtoolPassesTheRules(t *testing.T) {
	t.Parallel()
	stack.Require(t, "promtool", "prometheus")
	directory := filepath.Join(harness.Root(), "deploy/prometheus")
	output(t, directory, "promtool", "check", "config", "prometheus.yml")
	output(t, directory, "promtool", "test", "rules", "rules_test.yaml")
}

func TestEveryQueryOfTheDashboardGetsAnAnswerFromPrometheus(t *testing.T) {
	t.Parallel()
	stack.Require(t, "prometheus", "prometheus")
	installed := serveAll(t)
	rulesPath, err := filepath.Abs(filepath.Join(harness.Root(), "deploy/prometheus/rules.yaml"))
	expect.NoError(t, err)
	configuration := harness.WriteFile(t, "prometheus.yml", replace(t, read(t, harness.Root(), "deploy/prometheus/prometheus.yml"),
		"waybill:8080", strings.TrimPrefix(installed.URL, "http://"), "15s", "1s", "rules.yaml", rulesPath))
	server := stack.Own(t, stack.Program(func(directory string, port int) []string {
		return []string{"prometheus", "--config.file", configuration, "--storage.tsdb.path", directory, fmt.Sprint("--web.listen-address=127.0.0.1:", port)}
	}))
	prometheus := harness.NewAPI(t, "http://"+server.Address, "")
	prometheus.AwaitOK("GET /-/ready")
	variables := strings.NewReplacer("$job", "waybill", "$__rate_interval", "1m")
	for _, query := range dashboardQueries(t) {
		harness.Eventually(t, "an answer to "+query, func() (harness.Answer, bool) {
			answer := prometheus.Must(http.StatusOK, "GET /api/v1/query?query="+url.QueryEscape(variables.Replace(query)), "")
			return answer, answer.Get("data.result.0") != ""
		})
	}
	if listed := prometheus.Must(http.StatusOK, "GET /api/v1/rules", "").Body; !strings.Contains(listed, "WaybillNotReady") ||
		strings.Contains(listed, `"health":"err"`) || strings.Contains(listed, `"state":"firing"`) {
		t.Errorf("the rules of a healthy installation: %s", listed)
	}
}
