package e2e

import (
	"net/http"
	"net/http/cookiejar"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kadm"

	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/harness"
	"github.com/waybill-hq/waybill/test/stack"
)

func run(t *testing.T, installed *harness.Installation, status int, arguments ...string) string {
	t.Helper()
	process := installed.Launch(arguments...)
	expect.Equal(t, "exit status of "+strings.Join(arguments, " "), process.Wait(), status)
	return process.Output()
}

func TestTheDemoTellsItsStoryAndItsCurlLineWorks(t *testing.T) {
	t.Parallel()
	process := harness.Launch(t, nil, "dev", "--demo", "--listen", "127.0.0.1:0", "--kafka-brokers", "127.0.0.1:0")
	process.AwaitOutput("dead-lettered event")
	process.AwaitOutput("received      SO-1002 SHIPPED")
	output := process.Output()
	position := 0
	for _, line := range []string{
		"received      SO-1001 RELEASED, signature verified", "failed        SO-1002 PICKING, attempt 1",
		"received      SO-1002 PICKING, signature verified, attempt 3", "received      SO-1002 PACKED",
	} {
		index := strings.Index(output[position:], line)
		if index < 0 {
			t.Fatalf("%q is missing or out of place", line)
		}
		position += index
	}

	parts := regexp.MustCompile(`curl (\S+)/v1/events -H 'Authorization: Bearer ([^']+)' -H '[^']+' -d '([^']+)'`).FindStringSubmatch(output)
	harness.NewAPI(t, parts[1], parts[2]).Must(http.StatusAccepted, "POST /v1/events", parts[3])
	process.AwaitOutput("received      SO-1 SHIPPED, signature verified")

	link := regexp.MustCompile(`Console +(\S+)`).FindStringSubmatch(output)[1]
	for range 2 {
		jar, _ := cookiejar.New(nil)
		response, err := (&http.Client{Jar: jar, Timeout: harness.Patience}).Get(link)
		if err != nil {
			t.Fatal(err)
		}
		response.Body.Close()
		expect.Equal(t, "where the console's link leads", response.Status+" "+response.Request.URL.Path, "200 OK /console/")
	}
	process.Stop()
}

func TestTopicsApplyIsSafeToRepeatAndServeNeverCreatesOne(t *testing.T) {
	t.Parallel()
	installed := harness.Install(t)
	expect.Contains(t, run(t, installed, 0, "topics", "apply", "--partitions", "2"), "No changes")
	expect.Equal(t, "plan", run(t, installed, 0, "topics", "plan", "--partitions", "2", "--json"), "[]\n")
	expect.Contains(t, run(t, installed, 0, "topics", "apply"), "keep", "has 2 partitions, not 6")
	expect.Contains(t, run(t, installed, 1, "topics", "apply", "--replication", "2"), "--replication", "1 brokers")

	admin := kadm.NewClient(installed.Client())
	if _, err := admin.AlterTopicConfigs(t.Context(), []kadm.AlterConfig{{Name: "max.message.bytes", Value: new("1000")}}, installed.Prefix+".dlq"); err != nil {
		t.Fatal(err)
	}
	harness.Eventually(t, "the drift to show", func() (string, bool) {
		seen := run(t, installed, 0, "topics", "plan")
		return seen, strings.Contains(seen, "max.message.bytes from 1000")
	})
	expect.Contains(t, run(t, installed, 1, "serve"), "max.message.bytes", "waybill topics apply")
	run(t, installed, 0, "topics", "apply")
	harness.Eventually(t, "the drift to go", func() (string, bool) {
		seen := run(t, installed, 0, "topics", "plan")
		return seen, !strings.Contains(seen, "configure")
	})

	absent := stack.Prefix()
	expect.Contains(t, run(t, installed, 1, "serve", "--prefix", absent), absent+".events", "waybill topics apply")
	expect.Contains(t, run(t, installed, 0, "topics", "plan", "--prefix", absent), absent+".events ", absent+".retry.6h ", "create")
	listed, err := admin.ListTopics(t.Context())
	if err != nil || slices.ContainsFunc(listed.Names(), func(name string) bool { return strings.HasPrefix(name, absent+".") }) {
		t.Errorf("serve or plan created a topic: %v %v", listed.Names(), err)
	}
}

func TestSettingsThatAreWrongAreNamed(t *testing.T) {
	t.Parallel()
	installed := harness.Install(t)
	file := filepath.Join(t.TempDir(), "waybill.yaml")
	if err := os.WriteFile(file, []byte("kafka_broker: somewhere:9092\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	expect.Contains(t, run(t, installed, 1, "serve", "--config", file), "kafka_broker")
	expect.Contains(t, run(t, installed, 1, "serve", "--colour"), "--colour")
	expect.Contains(t, run(t, installed, 1, "serve", "--roles", "api,postman"), "--roles", "postman")
	expect.Contains(t, run(t, installed, 1, "topics", "destroy"), "destroy")
	installed.Environment = append(installed.Environment, "WAYBILL_ENCRYPTION_KEY=", "WAYBILL_PORT=tcp://10.0.0.1:80")
	expect.Contains(t, run(t, installed, 1, "serve"), "WAYBILL_ENCRYPTION_KEY is required", "WAYBILL_PORT is not a setting")
}

func TestBenchMeasuresBothLoopsAndCleansUp(t *testing.T) {
	installed := harness.Install(t)
	output := run(t, installed, 0, "bench", "--events", "300", "--endpoints", "3", "--documents", "30", "--json")
	result := harness.Answer{Body: output[max(0, strings.Index(output, "{\n")):]}
	for _, figure := range []string{"bare_per_second", "pipeline_per_second", "ratio"} {
		if value, _ := strconv.ParseFloat(result.Get(figure), 64); value <= 0 {
			t.Errorf("%s is %q", figure, result.Get(figure))
		}
	}
	expect.Equal(t, "keys left", len(stack.Redis(t).Keys(t.Context(), "waybill-bench*").Val()), 0)
	harness.Eventually(t, "its topics to go", func() ([]string, bool) {
		listed, err := kadm.NewClient(installed.Client()).ListTopics(t.Context())
		return listed.Names(), err == nil && !strings.Contains(strings.Join(listed.Names(), " "), "waybill-bench")
	})
}
