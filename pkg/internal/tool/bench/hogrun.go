package bench

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/go-json-experiment/json/jsontext"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/waybill-hq/waybill/pkg/internal/base/wait"
	"github.com/waybill-hq/waybill/pkg/internal/tool/client"
)

// refusedPause follows a call that was refused. The hog's client is in this process, and must not take the cores by spinning.
const refusedPause = 10 * time.Millisecond

// fullSize is the Options.Events at which the hogs have their stated sizes. They shrink with fewer.
const fullSize = 200_000

// host is a hog's receiver. It checks nothing.
type host struct {
	// delay is how long it takes to answer, unless released is closed.
	delay    time.Duration
	status   int
	released chan struct{}
	requests atomic.Int64
}

func (h *host) ServeHTTP(writer http.ResponseWriter, request *http.Request) {
	h.requests.Add(1)
	if h.delay > 0 {
		select {
		case <-time.After(h.delay):
		case <-h.released:
		case <-request.Context().Done():
		}
	}
	_, _ = io.Copy(io.Discard, request.Body) // The sender may have gone.
	writer.WriteHeader(h.status)
}

// hogRun is one hog on one installation. It is a partner with an ordinary key, whose id is the hog's name.
type hogRun struct {
	*run
	installed *installation
	gateway   *gateway
	name      string
	host      *host
	api       client.Client

	// press is the load. It lasts until its context ends, or less.
	press func(context.Context) error
	// report notes the figures that show what the hog got done. Most keep the one that prepare sets.
	report            func()
	accepted, refused atomic.Int64
	events            atomic.Int64
}

func (h *hogRun) prepare(ctx context.Context, load hog) (err error) {
	h.host = &host{delay: load.delay, status: load.status, released: make(chan struct{})}
	h.partners.hosts.Store(h.name, h.host)
	h.report = func() {
		h.note("  requests to the hosts of "+h.name, float64(h.host.requests.Load()), "")
		if accepted, refused := h.accepted.Load(), h.refused.Load(); accepted+refused > 0 {
			h.note("  its calls of the API", float64(accepted+refused), "")
			h.note("  of which were refused", float64(refused), "")
		}
	}
	if _, err = h.installed.api.Post(ctx, "/v1/partners", fmt.Sprintf(`{"id": %q}`, h.name)); err != nil {
		return err
	}
	if h.api, err = h.installed.api.AsPartner(ctx, h.name); err != nil {
		return err
	}
	h.press, err = load.prepare(h, ctx)
	h.host.requests.Store(0)
	return err
}

// release lets requests that hang end, so that the installation can stop.
func (h *hogRun) release() { close(h.host.released) }

func (h *hogRun) scaled(count int) int { return max(1, count*min(h.Events, fullSize)/fullSize) }

// addEndpoints returns their ids. extra gives more members for the body of each.
func (h *hogRun) addEndpoints(ctx context.Context, partnerID string, count int, extra func(index int) string) (endpointIDs []string, _ error) {
	for index := range count {
		created, err := h.installed.api.Post(ctx, client.EndpointsPath, fmt.Sprintf(`{"partner_id": %q, "url": "%s/%s/%s/%d", "types": ["*"]%s}`,
			partnerID, h.partners.url, h.name, partnerID, index, extra(index)))
		if err != nil {
			return nil, err
		}
		endpointIDs = append(endpointIDs, created.ID)
	}
	return endpointIDs, nil
}

func alike(members string) func(int) string { return func(int) string { return members } }

// event makes one that is a document by itself. Without data, it has that of the other workloads.
func (h *hogRun) event(partnerID string, data []byte) *kgo.Record {
	number := int(h.events.Add(1))
	id := strconv.Itoa(number)
	value := fmt.Appendf(make([]byte, 0, 1400+len(data)), `{"type":%q,"id":%q,"partner_id":%q,"document_id":%[2]q,"data":`, eventType, id, partnerID)
	if data == nil {
		value = appendData(value, number)
	}
	return kgo.KeySliceRecord([]byte(partnerID+"/"+id), append(append(value, data...), '}'))
}

// publish returns when Kafka has the events. Its client is not that of the healthy partners' service.
func (h *hogRun) publish(ctx context.Context, count int, next func(index int) *kgo.Record) error {
	publisher := h.installed.publisher
	failure := kgo.AbortingFirstErrPromise(publisher)
	for index := 0; index < count && ctx.Err() == nil; index++ {
		// Ending a record's context would fail the records of other hogs in its batch.
		publisher.Produce(context.WithoutCancel(ctx), next(index), failure.Promise())
	}
	return failure.Err()
}

// publishEvery returns a load of some events in each period.
func (h *hogRun) publishEvery(period time.Duration, count int, data []byte) func(context.Context) error {
	return func(ctx context.Context) (err error) {
		ticker := time.NewTicker(period)
		defer ticker.Stop()
		for err == nil && ctx.Err() == nil {
			err = h.publish(ctx, count, func(int) *kgo.Record { return h.event(h.name, data) })
			select {
			case <-ticker.C:
			case <-ctx.Done():
			}
		}
		return err
	}
}

// call makes a request with the hog's key. A refusal is what a limit looks like, and no error.
func (h *hogRun) call(ctx context.Context, method, path, body string) error {
	var err error
	if method == http.MethodGet {
		err = h.api.GetOnce(ctx, path)
	} else {
		_, err = client.Send[jsontext.Value](ctx, h.api, method, path, jsontext.Value(body))
	}
	switch {
	case err == nil:
		h.accepted.Add(1)
	case client.Refused(err):
		h.refused.Add(1)
		wait.For(ctx, refusedPause)
	default:
		return err
	}
	return nil
}

// repeat calls step with 0, 1 and so on, until ctx ends.
func repeat(ctx context.Context, step func(round int) error) (err error) {
	for round := 0; err == nil && ctx.Err() == nil; round++ {
		err = step(round)
	}
	return err
}

// fill publishes events that make a number of deliveries for paused endpoints, and returns when the sender holds those.
func (h *hogRun) fill(ctx context.Context, events, deliveries int, next func(index int) *kgo.Record) error {
	if err := h.publish(ctx, events, next); err != nil {
		return err
	}
	h.installed.held += deliveries
	return h.installed.awaitPending(ctx, h.installed.held)
}
