package bench

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/go-json-experiment/json/jsontext"
	"github.com/twmb/franz-go/pkg/kgo"
	"golang.org/x/sync/errgroup"

	"github.com/waybill-hq/waybill/pkg/internal/base/wait"
	"github.com/waybill-hq/waybill/pkg/internal/tool/client"
	"github.com/waybill-hq/waybill/pkg/internal/tool/receiver"
)

// hog is a partner who tries to take all of something that partners share.
type hog struct {
	name, description string
	// delay and status are how its receivers answer.
	delay  time.Duration
	status int
	// prepare is not measured. It returns the load that is.
	prepare func(*hogRun, context.Context) (press func(context.Context) error, _ error)
}

var hogs = []hog{
	{"replays", "replays in a loop, some with a document_id of 250 KB", 0, http.StatusNoContent, (*hogRun).replays},
	{"large", "40 endpoints that hang, and 16 events of 900 KB", time.Hour, http.StatusNoContent, (*hogRun).largeEvents},
	{"crowd", "1,000 endpoints that answer in 0.8 s", 800 * time.Millisecond, http.StatusNoContent, (*hogRun).crowd},
	{"filters", "200 filters that search a long array", 0, http.StatusNoContent, (*hogRun).costlyFilters},
	{"changes", "changes of a partner with 1,000 client certificates", 0, http.StatusNoContent, (*hogRun).changes},
	{"alerts", "10 endpoints that fail, and 20 mobile numbers", 0, http.StatusInternalServerError, (*hogRun).alerts},
	{"thin", "a backlog that lies thinly among others' records", 0, http.StatusNoContent, (*hogRun).thinBacklog},
	{"down", "a million deliveries behind an open breaker", 0, http.StatusServiceUnavailable, (*hogRun).downWithBacklog},
	{"overflow", "a partner beyond its max_waiting", 0, http.StatusNoContent, (*hogRun).overflow},
	{"polls", "1,000 long polls", 0, http.StatusNoContent, (*hogRun).longPolls},
}

const paused = `, "status": "paused"`

func (h *hogRun) ownEvent(int) *kgo.Record { return h.event(h.name, nil) }

func (h *hogRun) replays(ctx context.Context) (func(context.Context) error, error) {
	endpointIDs, err := h.addEndpoints(ctx, h.name, 1, alike(""))
	delivered := h.scaled(10_000)
	if err == nil {
		err = h.publish(ctx, delivered, h.ownEvent)
	}
	for started := time.Now(); err == nil && h.host.requests.Load() < int64(delivered); {
		if !wait.For(ctx, sampleInterval) || time.Since(started) > stallAfter {
			err = errors.New("its deliveries did not arrive")
		}
	}
	bodies := []string{"{}", fmt.Sprintf(`{"document_id": %q}`, noise()[:250_000])}
	return func(ctx context.Context) error {
		return repeat(ctx, func(round int) error {
			return h.call(ctx, http.MethodPost, client.EndpointPath(endpointIDs[0])+"/replay", bodies[round%len(bodies)])
		})
	}, err
}

func (h *hogRun) largeEvents(ctx context.Context) (func(context.Context) error, error) {
	_, err := h.addEndpoints(ctx, h.name, h.scaled(40), alike(""))
	data := fmt.Appendf(nil, `{"text":%q}`, noise()[:900_000])
	return func(ctx context.Context) error {
		return h.publish(ctx, 16, func(int) *kgo.Record { return h.event(h.name, data) })
	}, err
}

// crowd gets more deliveries than its endpoints can take in one request each.
func (h *hogRun) crowd(ctx context.Context) (func(context.Context) error, error) {
	_, err := h.addEndpoints(ctx, h.name, h.scaled(1000), alike(""))
	return h.publishEvery(500*time.Millisecond, 1, nil), err
}

func (h *hogRun) costlyFilters(ctx context.Context) (func(context.Context) error, error) {
	_, err := h.addEndpoints(ctx, h.name, h.scaled(200), func(index int) string {
		return fmt.Sprintf(`, "filter": %q`, strings.Repeat(fmt.Sprintf("-%d in data.ids || ", index+1), 24)+"false")
	})
	numbers := make([]string, 10_000)
	for index := range numbers {
		numbers[index] = strconv.Itoa(index)
	}
	return h.publishEvery(time.Second, 1, []byte(`{"ids":[`+strings.Join(numbers, ",")+`]}`)), err
}

func (h *hogRun) changes(ctx context.Context) (func(context.Context) error, error) {
	certificate, key, err := receiver.NewPair("")
	if err == nil {
		auth := fmt.Sprintf(`, "auth": {"type": "client_certificate", "certificate": %q, "private_key": %q}`, certificate, key)
		_, err = h.addEndpoints(ctx, h.name, h.scaled(1000), alike(auth))
	}
	return func(ctx context.Context) error {
		return repeat(ctx, func(round int) error {
			return h.call(ctx, http.MethodPatch, alertsPath(h.name), fmt.Sprintf(`{"on_failure": {"contact_emails": ["ops%d@example.com"]}}`, round))
		})
	}, err
}

func alertsPath(partnerID string) string { return "/v1/partners/" + partnerID + "/alerts" }

// alerts also times the SMS of another partner, whose endpoint fails when the hog's alerts are under way.
func (h *hogRun) alerts(ctx context.Context) (func(context.Context) error, error) {
	const alertAtOnce, neighbourNumber = `, "policy": {"retries_until_failure": 0}`, "+15005559999"
	neighbour, numbers := h.name+"-neighbour", make([]string, 20)
	for index := range numbers {
		numbers[index] = fmt.Sprintf(`"+150055500%02d"`, index)
	}
	_, errEndpoints := h.addEndpoints(ctx, h.name, 10, alike(alertAtOnce))
	errContacts := h.call(ctx, http.MethodPatch, alertsPath(h.name), `{"on_failure": {"contact_mobiles": [`+strings.Join(numbers, ",")+`]}}`)
	_, errNeighbour := h.installed.api.Post(ctx, "/v1/partners", fmt.Sprintf(`{"id": %q, "alerts": {"on_failure": {"contact_mobiles": [%q]}}}`, neighbour, neighbourNumber))
	_, errItsEndpoint := h.addEndpoints(ctx, neighbour, 1, alike(alertAtOnce))
	// An SMS that does not come in time counts with the time that there was.
	var waited time.Duration
	h.report = func() {
		h.note("  another partner's SMS, from its event", milliseconds(waited), "ms").AtMost = new(1000.0)
	}
	return func(ctx context.Context) error {
		arrived := h.gateway.await(neighbourNumber)
		err := h.publish(ctx, 1, h.ownEvent)
		wait.For(ctx, h.Duration/5)
		published := time.Now()
		err = errors.Join(err, h.publish(ctx, 1, func(int) *kgo.Record { return h.event(neighbour, nil) }))
		select {
		case <-arrived:
		case <-ctx.Done():
		}
		waited = time.Since(published)
		return err
	}, errors.Join(errEndpoints, errContacts, errNeighbour, errItsEndpoint)
}

// thinBacklog has every hundredth record of each partition. New endpoints go to the emptiest, so each partition gets one of either partner.
func (h *hogRun) thinBacklog(ctx context.Context) (func(context.Context) error, error) {
	const partitions, gap = 6, 100
	other, events := h.name+"-other", gap*h.scaled(400)
	endpointIDs, errEndpoints := h.addEndpoints(ctx, h.name, partitions, alike(paused))
	_, errOther := h.installed.api.Post(ctx, "/v1/partners", fmt.Sprintf(`{"id": %q}`, other))
	_, errItsEndpoints := h.addEndpoints(ctx, other, partitions, alike(paused))
	if err := errors.Join(errEndpoints, errOther, errItsEndpoints); err != nil {
		return nil, err
	}
	err := h.fill(ctx, events, partitions*events, func(index int) *kgo.Record {
		if index%gap == 0 {
			return h.event(h.name, nil)
		}
		return h.event(other, nil)
	})
	return func(ctx context.Context) (err error) {
		for _, id := range endpointIDs {
			err = errors.Join(err, h.call(ctx, http.MethodPatch, client.EndpointPath(id), `{"status": "active"}`))
		}
		return err
	}, err
}

// downWithBacklog sets its endpoint active again and again. Each time closes the breaker, and is a change of the registry.
func (h *hogRun) downWithBacklog(ctx context.Context) (func(context.Context) error, error) {
	endpointIDs, err := h.addEndpoints(ctx, h.name, 1, alike(paused+`, "policy": {"give_up_after": "1s"}`))
	if size := h.scaled(1_000_000); err == nil {
		err = h.fill(ctx, size, size, func(int) *kgo.Record { return h.event(h.name, []byte("{}")) })
	}
	return func(ctx context.Context) error {
		return repeat(ctx, func(round int) error {
			// Now and then it stays down for long enough that give_up_after passes.
			defer wait.For(ctx, []time.Duration{50, 50, 50, 50, 2000}[round%5]*time.Millisecond)
			return h.call(ctx, http.MethodPatch, client.EndpointPath(endpointIDs[0]), `{"status": "active"}`)
		})
	}, err
}

// overflow has 500 deliveries a second dead-lettered.
func (h *hogRun) overflow(ctx context.Context) (func(context.Context) error, error) {
	_, err := h.addEndpoints(ctx, h.name, 1, alike(paused))
	size := h.scaled(10_000)
	if err == nil {
		limit := jsontext.Value(fmt.Sprintf(`{"max_waiting": %d}`, size))
		_, err = client.Send[jsontext.Value](ctx, h.installed.api, http.MethodPatch, "/v1/partners/"+h.name, limit)
	}
	if err == nil {
		err = h.fill(ctx, size, size, h.ownEvent)
	}
	h.report = func() { h.note("  events beyond that limit", float64(h.events.Load())-float64(size), "") }
	return h.publishEvery(20*time.Millisecond, 10, nil), err
}

// longPolls asks again when a poll is refused, but only after the second that a real client would wait.
func (h *hogRun) longPolls(ctx context.Context) (func(context.Context) error, error) {
	created, err := h.installed.api.Post(ctx, client.EndpointsPath, fmt.Sprintf(`{"partner_id": %q, "mode": "poll", "types": ["*"]}`, h.name))
	return func(ctx context.Context) error {
		group, ctx := errgroup.WithContext(ctx)
		for range h.scaled(1000) {
			group.Go(func() error {
				return repeat(ctx, func(int) error {
					defer wait.For(ctx, time.Second)
					return h.call(ctx, http.MethodGet, client.EndpointPath(created.ID)+"/feed?wait=30", "")
				})
			})
			wait.For(ctx, time.Millisecond)
		}
		return group.Wait()
	}, err
}
