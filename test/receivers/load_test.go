//go:build full

package receivers

import (
	"fmt"
	"net/http"
	"slices"
	"testing"
	"time"

	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/harness"
)

const documents = 100

// load is ordered events for an endpoint without retries, so any failed attempt shows as a failed delivery.
type load struct {
	*partner
	endpoint harness.Endpoint
	steps    int
}

func newLoad(p *partner, timeout string) *load {
	extra := fmt.Sprintf(`"policy": {"retry_intervals": [], "timeout": %q}, "ca_certificate": %q`, timeout, read(p.t, p.world.authority.File))
	return &load{partner: p, endpoint: p.AddEndpoint(p.id, p.url("/hook"), extra)}
}

func (l *load) add(steps int) {
	l.produce(harness.Steps(l.id, documents, l.steps, l.steps+steps)...)
	l.steps += steps
}

// keepUp keeps a backlog until the handler has had two requests for each document through the front's present generation.
func (l *load) keepUp() {
	const mostSteps = 500
	harness.Eventually(l.t, fmt.Sprint("generation ", l.Generation), func() (string, bool) {
		seen, current := l.seen(), 0
		if l.steps*documents-len(seen) < 3*documents && l.steps < mostSteps {
			l.add(3)
		}
		for _, each := range seen {
			if each.Header.Get("X-Generation") == fmt.Sprint(l.Generation) {
				current++
			}
		}
		return fmt.Sprintf("%d of %d requests", current, len(seen)), current >= 2*documents
	})
}

// judge requires that every event arrived, in order and at its first attempt, and that no repeat went unrecorded. It returns the repeats.
func (l *load) judge() (repeats int) {
	l.t.Helper()
	deliveries := "GET " + l.endpoint.Path + "/deliveries"
	failed := func() {
		if list := l.Must(http.StatusOK, deliveries+"?status=failed", ""); list.Get("data.0") != "" {
			l.t.Fatalf("an attempt failed: %s", list.Get("data.0.attempts"))
		}
	}
	var again []string
	harness.Eventually(l.t, "every event", func() (int, bool) {
		failed()
		first := map[string]bool{}
		again = nil
		for _, each := range l.seen() {
			id := each.Header.Get("Webhook-Id")
			if first[id] {
				again = append(again, id)
			}
			first[id] = true
		}
		return len(first), len(first) == l.steps*documents
	})
	l.AwaitValue(deliveries+"?status=pending", "data", "[]")
	failed()
	accepted, _ := harness.CheckOrder(l.t, l.seen())
	expect.Equal(l.t, "events", accepted, l.steps*documents)
	for _, id := range again {
		l.AwaitText(deliveries+"/"+id, "earlier_requests")
	}
	if slices.ContainsFunc(l.seen(), func(each harness.Request) bool { return each.Header.Get("X-Protocol") != l.protocol() }) {
		l.t.Errorf("not every request came over %s", l.protocol())
	}
	return len(again)
}

// working takes a moment, so that requests are under way whenever something happens to the front.
func working(http.ResponseWriter, *http.Request) { time.Sleep(20 * time.Millisecond) }

func TestAReloadUnderLoadLosesReordersAndFailsNothing(t *testing.T) {
	w := newWorld(t)
	forEach(t, []program{nginx, apache, haproxy, caddy}, func(t *testing.T, what program, chosen setup) {
		const reloads = 3
		l := newLoad(w.newPartner(t, what, chosen, working), "15s")
		l.keepUp()
		for range reloads {
			l.reload()
			l.keepUp()
		}
		repeats := l.judge()
		if dropsWhatItPassedOn := what.name == caddy.name || what.name == apache.name && chosen.HTTP2; !dropsWhatItPassedOn {
			expect.Equal(t, "repeats", repeats, 0)
		}
		t.Logf("%d events through %d reloads, with %d repeats", l.steps*documents, reloads, repeats)
	})
}

func TestWhatNginxDoesNotTakeGoesOnANewConnectionAtOnce(t *testing.T) {
	w := newWorld(t)
	for _, limit := range []string{"keepalive_requests 10;", "keepalive_requests 1;", "http2_max_concurrent_streams 1;"} {
		t.Run(limit, func(t *testing.T) {
			// Waits of 1, 2 and 4 seconds between resends would not fit.
			l := newLoad(w.newPartner(t, nginx, setup{HTTP2: true, Extra: limit}, nil), "5s")
			l.add(6)
			expect.Equal(t, "repeats", l.judge(), 0)
		})
	}
}
