package e2e

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync"
	"testing"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/harness"
	"github.com/waybill-hq/waybill/test/stack"
)

// arrivals has the steps that each path got, without immediate repeats. It keeps no bodies, since these are large.
type arrivals struct {
	mutex sync.Mutex
	steps map[string][]string
}

func (a *arrivals) serve(_ http.ResponseWriter, request *http.Request) {
	body, err := io.ReadAll(request.Body)
	if err != nil {
		return
	}
	_, rest, _ := strings.Cut(string(body), `"step":`)
	step, _, _ := strings.Cut(rest, ",")
	a.mutex.Lock()
	defer a.mutex.Unlock()
	if seen := a.steps[request.URL.Path]; len(seen) == 0 || seen[len(seen)-1] != step {
		a.steps[request.URL.Path] = append(seen, step)
	}
}

func (a *arrivals) at(path string) string {
	a.mutex.Lock()
	defer a.mutex.Unlock()
	return strings.Join(a.steps[path], " ")
}

// The process dies while the group's offset is behind events that it has already delivered.
func TestAKillWhileEventsOvertakeCostlyOnesLosesAndReordersNothing(t *testing.T) {
	t.Parallel()
	const documents = 5
	endpoints, events := 5, 6
	if stack.Real {
		endpoints, events = 10, 12
	}
	installed := harness.Install(t, "--partitions", "1")
	first := installed.Serve()
	light, heavy := harness.NewReceiver(t, nil), &arrivals{steps: map[string][]string{}}
	heavyURL := harness.ServeTLS(t, heavy.serve)
	installed.AddEndpoint("light", light.URL, "")
	for endpoint := range endpoints {
		installed.AddEndpoint("heavy", fmt.Sprint(heavyURL, "/", endpoint), "")
	}
	installed.Produce(harness.Steps("light", documents, 0, 1)...)
	harness.AwaitInOrder(t, light, documents)

	var mixed []*kgo.Record
	var want []string
	for step := range events {
		mixed = append(mixed, harness.Event("heavy", "d", fmt.Sprint(step), fmt.Sprintf(`{"step":%d,"text":%q}`, step, strings.Repeat("x", 600_000))))
		mixed = append(mixed, harness.Steps("light", documents, 1+step, 2+step)...)
		want = append(want, fmt.Sprint(step))
	}
	installed.Produce(mixed...)
	harness.AwaitInOrder(t, light, documents*(1+events))
	first.Kill()
	overtaken := 0
	for _, each := range installed.Consume("deliveries", documents*(1+events)) {
		if len(each.Value) > 600_000 {
			overtaken++
		}
	}
	if overtaken == endpoints*events {
		t.Fatal("the light partner's events waited for all the costly ones")
	}

	installed.Serve()
	installed.Produce(harness.Steps("light", documents, 1+events, 2+events)...)
	if repeats := harness.AwaitInOrder(t, light, documents*(2+events)); repeats > documents {
		t.Errorf("%d repeats in %d lanes", repeats, documents)
	}
	for endpoint := range endpoints {
		harness.Eventually(t, "the costly events, in order", func() (string, bool) {
			seen := heavy.at(fmt.Sprint("/", endpoint))
			return seen, seen == strings.Join(want, " ")
		})
	}
}

// Neither endpoint has more than the limit, and neither process knows the other's backlog except through Redis.
func TestMaxWaitingCountsOverProcessesAndCutsTheOldestOfTheLongestBacklog(t *testing.T) {
	t.Parallel()
	const limit, inBoth, inLongOnly = 1500, 600, 500
	installed := harness.Install(t)
	installed.Serve()
	installed.Serve()
	harness.Eventually(t, "the second process to own a partition", func() (float64, bool) {
		owned := installed.Metric("waybill_sender_partitions")
		return owned, owned == 1
	})
	long, short := harness.NewReceiver(t, nil), harness.NewReceiver(t, nil)
	endpoints := []harness.Endpoint{
		installed.AddEndpoint("acme", long.URL, `"status": "paused"`),
		installed.AddEndpoint("acme", short.URL, fmt.Sprintf(`"status": "paused", "filter": "data.step < %d"`, inBoth)),
	}
	installed.Produce(harness.Steps("acme", 1, 0, inBoth+inLongOnly)...)
	harness.Eventually(t, "this process to hold one endpoint's backlog", func() (float64, bool) {
		pending := installed.Metric("waybill_deliveries_pending")
		return pending, pending == inBoth || pending == inBoth+inLongOnly
	})
	installed.Must(http.StatusOK, "PATCH /v1/partners/acme", fmt.Sprintf(`{"max_waiting": %d}`, limit))

	const excess = 2*inBoth + inLongOnly - limit
	for _, letter := range installed.Consume("dlq", excess) {
		expect.Equal(t, "reason", harness.Header(letter, "waybill-reason"), "expired")
		expect.Contains(t, harness.Header(letter, "waybill-detail"), "max_waiting")
		expect.Equal(t, "endpoint", harness.Header(letter, "waybill-endpoint-id"), endpoints[0].ID)
	}
	installed.AwaitText("GET /v1/overview", `"limit":"max_waiting"`)
	for _, each := range endpoints {
		installed.Must(http.StatusOK, "PATCH "+each.Path, `{"status": "active"}`)
	}
	expect.Contains(t, string(short.Await(1)[0].Body), `"step":0}`)
	expect.Contains(t, string(long.Await(1)[0].Body), fmt.Sprintf(`"step":%d}`, excess))
}
