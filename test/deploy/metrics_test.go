package deploy

import (
	"encoding/json"
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"go.yaml.in/yaml/v3"

	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/harness"
	"github.com/waybill-hq/waybill/test/stack"
)

type rule struct {
	Alert, Expr string
	Annotations struct{ Runbook string }
}

func rules(t *testing.T) []rule {
	var file struct{ Groups []struct{ Rules []rule } }
	expect.NoError(t, yaml.Unmarshal([]byte(read(t, harness.Root(), "deploy/prometheus/rules.yaml")), &file))
	return file.Groups[0].Rules
}

func dashboardQueries(t *testing.T) (queries []string) {
	var dashboard struct {
		Panels []struct{ Targets []struct{ Expr string } }
	}
	expect.NoError(t, json.Unmarshal([]byte(read(t, harness.Root(), "deploy/grafana/dashboard.json")), &dashboard))
	for _, panel := range dashboard.Panels {
		for _, target := range panel.Targets {
			queries = append(queries, target.Expr)
		}
	}
	if len(queries) == 0 {
		t.Fatal("the dashboard has no query")
	}
	return queries
}

// serveAll returns a process that has every role at work.
func serveAll(t *testing.T) *harness.Installation { return serveAllOf(t, harness.Install(t)) }

func serveAllOf(t *testing.T, installed *harness.Installation) *harness.Installation {
	installed.Serve("--alert-webhook-url", harness.NewReceiver(t, nil).URL)
	installed.AwaitMetric("waybill_survey_complete", 1)
	installed.AwaitText("GET /metrics", "waybill_notifications_total{")
	return installed
}

func scrape(installed *harness.Installation) string {
	return installed.Must(http.StatusOK, "GET /metrics", "").Body
}

func matches(pattern, text string) (found []string) {
	for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(text, -1) {
		found = append(found, match[1])
	}
	return found
}

func TestEveryMetricAndLabelThatIsNamedExistsAndEveryMetricIsDocumented(t *testing.T) {
	t.Parallel()
	installed := harness.Install(t)
	// The gauge of limits has no series until some process has stored a hit.
	hit := redis.Z{Member: "max_waiting acme", Score: float64(time.Now().Add(harness.Patience).UnixMilli())}
	expect.NoError(t, stack.Redis(t).ZAdd(t.Context(), installed.Prefix+":v1:{limits}:hits", hit).Err())
	exposed := scrape(serveAllOf(t, installed))
	texts := dashboardQueries(t)
	for _, each := range rules(t) {
		texts = append(texts, each.Expr)
	}
	runbook := read(t, harness.Root(), "docs/runbook.md")
	named := regexp.MustCompile(`\b((?:waybill|process|go)_[a-z_]+)(?:\{([^}]*)\})?`)
	for _, use := range named.FindAllStringSubmatch(strings.Join(append(texts, runbook, read(t, harness.Root(), "docs/deploying.md")), "\n"), -1) {
		name := use[1]
		if !strings.Contains(exposed, "# TYPE "+strings.TrimSuffix(name, "_bucket")+" ") {
			t.Errorf("%s does not exist", name)
		}
		for _, matcher := range regexp.MustCompile(`(\w+)(?:=~|=|!=)"([^"]*)"`).FindAllStringSubmatch(use[2], -1) {
			for value := range strings.SplitSeq(matcher[2], "|") {
				if matcher[1] != "job" && !regexp.MustCompile(fmt.Sprintf(`(?m)^%s\{.*\b%s="%s"`, name, matcher[1], value)).MatchString(exposed) {
					t.Errorf("%s has no series with %s=%q", name, matcher[1], value)
				}
			}
		}
	}
	_, table, _ := strings.Cut(runbook, "## Metrics")
	for _, name := range matches(`# TYPE (waybill_\w+)`, exposed) {
		if !slices.Contains(matches(`(waybill_\w+)`, table), name) {
			t.Errorf("the runbook's table lacks %s", name)
		}
	}
}

func TestEachAlertHasAnEntryInTheRunbookAndCasesOfBothKinds(t *testing.T) {
	cases := read(t, harness.Root(), "deploy/prometheus/rules_test.yaml")
	var alerts []string
	for _, each := range rules(t) {
		alerts = append(alerts, each.Alert)
		if each.Annotations.Runbook != "docs/runbook.md#"+strings.ToLower(each.Alert) {
			t.Errorf("%s points to %q", each.Alert, each.Annotations.Runbook)
		}
		if !strings.Contains(cases, each.Alert+" fires") || !strings.Contains(cases, each.Alert+" stays quiet") {
			t.Errorf("rules_test.yaml lacks a case for %s", each.Alert)
		}
	}
	entries := matches(`(?m)^### (\w+)$`, read(t, harness.Root(), "docs/runbook.md"))
	slices.Sort(alerts)
	slices.Sort(entries)
	if !slices.Equal(alerts, entries) {
		t.Errorf("the alerts are %q, and the runbook has %q", alerts, entries)
	}
}

func TestTrafficAddsNoSeries(t *testing.T) {
	t.Parallel()
	installed := serveAll(t)
	// Only the notifier's stages can appear later, as its groups form.
	series := func() []string {
		return slices.DeleteFunc(matches(`(?m)^(waybill_\S+) `, scrape(installed)), func(name string) bool { return strings.Contains(name, `stage="notifier`) })
	}
	before := series()
	const partners = 10
	receiver := harness.NewReceiver(t, nil)
	for index := range partners {
		partner := fmt.Sprint("partner", index)
		installed.AddEndpoint(partner, receiver.URL+"/"+partner, "")
		installed.Must(http.StatusAccepted, "POST /v1/events", `{"type": "type%d", "partner_id": %q, "data": {}}`, index, partner)
	}
	installed.AwaitMetric(`waybill_outcomes_total{result="succeeded"}`, partners)
	for _, name := range series() {
		if !slices.Contains(before, name) {
			t.Errorf("traffic added %s", name)
		}
	}
}

func TestTheMetricsShowAStageThatNobodyRunsAndADeliveryThatWaits(t *testing.T) {
	t.Parallel()
	installed := harness.Install(t)
	installed.Produce(harness.Event("acme", "SO-1", "e1", "{}"), harness.Event("acme", "SO-1", "e2", "{}"))
	process := installed.Serve("--roles", "api")
	installed.AwaitMetric("waybill_survey_complete", 1)
	for series, want := range map[string]float64{
		`waybill_stage_lag_records{stage="fanout"}`: 2, `waybill_stage_members{stage="fanout"}`: 0, "waybill_ready": 1, "waybill_oldest_pending_timestamp_seconds": 0,
	} {
		if got := installed.Metric(series); got != want {
			t.Errorf("%s is %v, want %v", series, got, want)
		}
	}
	if installed.Metric(`waybill_stage_lag_seconds{stage="fanout"}`) <= 0 {
		t.Error("the lag has no age")
	}

	receiver := harness.NewReceiver(t, nil)
	endpoint := installed.AddEndpoint("acme", receiver.URL, "")
	installed.Must(http.StatusOK, "PATCH "+endpoint.Path, `{"status": "paused"}`)
	process.Stop()
	installed.Serve()
	installed.AwaitMetric("waybill_oldest_pending_timestamp_seconds", installed.Metric("process_start_time_seconds")-60)
	installed.Must(http.StatusOK, "PATCH "+endpoint.Path, `{"status": "active"}`)
	receiver.AwaitAccepted(2)
	installed.AwaitZero("waybill_oldest_pending_timestamp_seconds")
}
