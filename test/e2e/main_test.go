// Package e2e tests the built binary through what users touch. It runs on
// embedded servers, and on Apache Kafka and Redis under the build tag "full".
package e2e

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/linkedin/goavro/v2"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/waybill-hq/waybill/test/check"
	"github.com/waybill-hq/waybill/test/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

const quickRetries = `"policy": {"retry_intervals": ["20ms", "20ms", "20ms", "20ms", "20ms", "20ms", "20ms", "20ms", "20ms", "20ms", "20ms", "20ms"], "jitter": 0, "timeout": "5s"}`

// steps returns events for the documents in turn, each with its step number.
func steps(partner string, documents, first, end int) (records []*kgo.Record) {
	for step := first; step < end; step++ {
		for document := range documents {
			name := fmt.Sprint("d", document)
			records = append(records, harness.Event(partner, name, fmt.Sprint(name, "-", step), fmt.Sprintf(`{"document":%q,"step":%d}`, name, step)))
		}
	}
	return records
}

// stepHistory takes each URI for an endpoint, and every step up to a lane's furthest for published.
func stepHistory(t *testing.T, requests []harness.Request) (history check.History) {
	t.Helper()
	published := map[[2]string]int{}
	for _, request := range requests {
		_, data, _ := strings.Cut(string(request.Body), `"document":"`)
		document, rest, _ := strings.Cut(data, `"`)
		var step int
		if _, err := fmt.Sscanf(rest, `,"step":%d`, &step); err != nil {
			t.Fatalf("an unexpected body: %s", request.Body)
		}
		delivery := func(step int) check.Delivery {
			return check.Delivery{Endpoint: request.URI, Event: fmt.Sprint(document, "-", step)}
		}
		for lane := [2]string{request.URI, document}; published[lane] <= step; published[lane]++ {
			history.Published = append(history.Published, check.Published{Delivery: delivery(published[lane]), Lane: document})
		}
		history.Requests = append(history.Requests, check.Request{Delivery: delivery(step), Accepted: request.Status/100 == 2})
	}
	return history
}

// checkOrder requires that no lane skipped a step or went back, and returns the steps accepted and the repeats among them.
func checkOrder(t *testing.T, requests []harness.Request) (accepted, repeats int) {
	t.Helper()
	report := stepHistory(t, requests).Check()
	// The run is not over, so a step that has only been refused is not lost. Callers count what is accepted.
	if err := report.Err(check.Lost); err != nil {
		t.Fatal(err)
	}
	return report.Accepted, report.Repeats
}

// awaitInOrder waits for count different steps, and returns the number of repeats.
func awaitInOrder(t *testing.T, receiver *harness.Receiver, count int) int {
	t.Helper()
	for wanted := count; ; {
		requests := receiver.AwaitAccepted(wanted)
		accepted, repeats := checkOrder(t, requests)
		if accepted >= count {
			return repeats
		}
		wanted = count - accepted
		for _, request := range requests {
			if request.Status/100 == 2 {
				wanted++
			}
		}
	}
}

func failOneInTen() func(harness.Request, http.Header) int {
	random := rand.New(rand.NewPCG(1, 1))
	return func(harness.Request, http.Header) int {
		if random.IntN(10) == 0 {
			return http.StatusInternalServerError
		}
		return http.StatusOK
	}
}

// switchable returns a receiver that answers with whatever status is stored.
func switchable(t *testing.T, initial int32) (*harness.Receiver, *atomic.Int32) {
	var status atomic.Int32
	status.Store(initial)
	return harness.NewReceiver(t, func(harness.Request, http.Header) int { return int(status.Load()) }), &status
}

func codec(t *testing.T, file string) *goavro.Codec {
	schema, err := os.ReadFile(filepath.Join(harness.Root(), "schemas", file))
	if err != nil {
		t.Fatal(err)
	}
	compiled, err := goavro.NewCodec(string(schema))
	if err != nil {
		t.Fatal(err)
	}
	return compiled
}

func decodeAvro(t *testing.T, file string, record *kgo.Record) map[string]any {
	t.Helper()
	native, _, err := codec(t, file).NativeFromSingle(record.Value)
	if err != nil {
		t.Fatal(err)
	}
	return native.(map[string]any)
}

func awaitNotReady(t *testing.T, installed *harness.Installation, cause string) {
	t.Helper()
	harness.Eventually(t, "/readyz to say "+cause, func() bool {
		answer := installed.Call("GET /readyz", "")
		return answer.Status == http.StatusServiceUnavailable && strings.Contains(answer.Body, cause)
	})
	installed.Must(http.StatusOK, "GET /healthz", "")
}
