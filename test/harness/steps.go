package harness

import (
	"fmt"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/waybill-hq/waybill/test/check"
)

// Steps returns events for the documents in turn, each with its step number.
func Steps(partner string, documents, first, end int) (records []*kgo.Record) {
	for step := first; step < end; step++ {
		for document := range documents {
			name := fmt.Sprint("d", document)
			records = append(records, Event(partner, name, fmt.Sprint(name, "-", step), fmt.Sprintf(`{"document":%q,"step":%d}`, name, step)))
		}
	}
	return records
}

// stepHistory takes each URI for an endpoint, and every step up to a lane's furthest for published.
func stepHistory(t testing.TB, requests []Request) (history check.History) {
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

// CheckOrder requires that no lane skipped a step or went back, and returns the steps accepted and the repeats among them.
func CheckOrder(t testing.TB, requests []Request) (accepted, repeats int) {
	t.Helper()
	report := stepHistory(t, requests).Check()
	// The run is not over, so a step that has only been refused is not lost. Callers count what is accepted.
	if err := report.Err(check.Lost); err != nil {
		t.Fatal(err)
	}
	return report.Accepted, report.Repeats
}

// AwaitInOrder waits for count different steps, and returns the number of repeats.
func AwaitInOrder(t testing.TB, receiver *Receiver, count int) int {
	t.Helper()
	for wanted := count; ; {
		requests := receiver.AwaitAccepted(wanted)
		accepted, repeats := CheckOrder(t, requests)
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
