package e2e

import (
	"io"
	"net/http"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/harness"
	"github.com/waybill-hq/waybill/test/stack"
)

// loadSize is smaller on the embedded servers, which run under the race detector.
func loadSize() (documents, events int) {
	if stack.Real {
		return 200, 50
	}
	return 40, 10
}

func flakyEndpoints(t *testing.T, installed *harness.Installation) *harness.Receiver {
	receiver := harness.NewReceiver(t, failOneInTen())
	for _, path := range []string{"/a", "/b", "/c"} {
		installed.AddEndpoint("acme", receiver.URL+path, quickRetries)
	}
	return receiver
}

func TestDocumentsStayInOrderWhileRequestsFail(t *testing.T) {
	t.Parallel()
	installed := harness.Install(t)
	installed.Serve()
	receiver := flakyEndpoints(t, installed)
	documents, events := loadSize()
	installed.Produce(harness.Steps("acme", documents, 0, events)...)
	expect.Equal(t, "repeats", harness.AwaitInOrder(t, receiver, 3*documents*events), 0)
	if failures := len(receiver.Requests()) - 3*documents*events; failures < documents*events/5 {
		t.Errorf("only %d requests failed", failures)
	}
}

func TestAKillLosesNothingAndNoLaneGoesBackwards(t *testing.T) {
	t.Parallel()
	installed := harness.Install(t)
	first := installed.Serve()
	receiver := flakyEndpoints(t, installed)
	documents, events := loadSize()
	installed.Produce(harness.Steps("acme", documents, 0, events*3/4)...)
	receiver.AwaitAccepted(documents * events / 2)
	first.Kill()
	if before, _ := harness.CheckOrder(t, receiver.Requests()); before >= 3*documents*(events*3/4) {
		t.Fatal("the kill came after the work was done")
	}
	installed.Produce(harness.Steps("acme", documents, events*3/4, events)...)
	installed.Serve()
	t.Logf("%d repeats", harness.AwaitInOrder(t, receiver, 3*documents*events))
}

func TestScalingOutAndStoppingRepeatNothing(t *testing.T) {
	t.Parallel()
	installed := harness.Install(t)
	first := installed.Serve()
	receiver := flakyEndpoints(t, installed)
	const documents = 20
	published := 0
	publish := func() {
		installed.Produce(harness.Steps("acme", documents, published, published+2)...)
		published += 2
	}
	publish()
	installed.Serve()
	harness.Eventually(t, "the second process to own a partition", func() (float64, bool) {
		publish()
		receiver.AwaitAccepted(3 * documents * (published - 2))
		owned := installed.Metric("waybill_sender_partitions")
		return owned, owned == 1
	})
	publish()
	first.Stop()
	publish()
	expect.Equal(t, "repeats", harness.AwaitInOrder(t, receiver, 3*documents*published), 0)
}

func TestAnEndpointThatHangsDoesNotDelayItsNeighbour(t *testing.T) {
	installed := harness.Install(t, "--partitions", "1")
	installed.Environment = append(installed.Environment, "WAYBILL_PAYLOAD_CACHE_MIB=1")
	process := installed.Serve()
	var hanging, ended atomic.Int32
	release := make(chan struct{})
	stuck := harness.ServeTLS(t, func(_ http.ResponseWriter, request *http.Request) {
		hanging.Add(1)
		defer ended.Add(1)
		_, _ = io.Copy(io.Discard, request.Body)
		select {
		case <-release:
		case <-request.Context().Done():
		}
	})
	healthy := harness.NewReceiver(t, nil)
	installed.AddEndpoint("stuck", stuck, `"policy": {"timeout": "60s"}`)
	installed.AddEndpoint("acme", healthy.URL, "")

	installed.Produce(harness.Steps("stuck", 500, 0, 4)...)
	harness.Eventually(t, "requests to hang", func() (int32, bool) {
		seen := hanging.Load()
		return seen, seen > 0
	})
	installed.Produce(harness.Steps("acme", 20, 0, 10)...)
	harness.AwaitInOrder(t, healthy, 200)
	expect.Equal(t, "hanging requests that ended before the neighbour had everything", ended.Load(), 0)

	// The same holds while a stop waits for those requests. Another process does the fan-out meanwhile.
	installed.Serve("--roles", "fanout")
	process.Signal(syscall.SIGTERM)
	process.AwaitOutput("stopping")
	installed.Produce(harness.Steps("acme", 20, 10, 15)...)
	harness.AwaitInOrder(t, healthy, 300)
	expect.Equal(t, "hanging requests that ended during the stop", ended.Load(), 0)
	close(release)
	expect.Equal(t, "exit status", process.Wait(), 0)

	// The backlog is no longer in any cache, and comes from Kafka.
	installed.Serve()
	harness.Eventually(t, "the backlog", func() (int32, bool) {
		seen := ended.Load()
		return seen, seen >= 2000
	})
	expect.Equal(t, "requests to the endpoint that hung", hanging.Load(), 2000)
	installed.AwaitMetric("waybill_payload_fetches_total", 1)
}
