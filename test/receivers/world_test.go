//go:build full

// Package receivers delivers through the servers that partners really run: nginx, Apache, HAProxy, Caddy and Node.
package receivers

import (
	"cmp"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/harness"
	"github.com/waybill-hq/waybill/test/stack"
)

func TestMain(m *testing.M) { harness.Main(m) }

// world is one Waybill, which the subtests of a test share.
type world struct {
	installed *harness.Installation
	producer  *kgo.Client
	// Waybill trusts the authority only as an endpoint's ca_certificate.
	authority *stack.Authority
	serial    atomic.Int32
}

func newWorld(t *testing.T) *world {
	w := &world{installed: harness.Install(t), authority: stack.NewAuthority(t)}
	w.installed.Serve()
	w.producer = w.installed.Client()
	return w
}

// partner is one front, and the handler behind it.
type partner struct {
	harness.API
	*front
	t     *testing.T
	world *world
	id    string

	mutex    sync.Mutex
	requests []harness.Request
}

// newPartner has a handler that notes each whole request, and then leaves the answer to respond.
func (w *world) newPartner(t *testing.T, what program, chosen setup, respond http.HandlerFunc) *partner {
	p := &partner{API: harness.NewAPI(t, w.installed.URL, harness.OperatorKey), t: t, world: w, id: fmt.Sprint(what.name, w.serial.Add(1))}
	handler := httptest.NewUnstartedServer(http.HandlerFunc(func(writer http.ResponseWriter, request *http.Request) {
		body, err := io.ReadAll(request.Body)
		if err != nil {
			panic(http.ErrAbortHandler)
		}
		p.mutex.Lock()
		p.requests = append(p.requests, harness.Request{Method: request.Method, URI: request.RequestURI, Header: request.Header, Body: body, Status: http.StatusOK})
		p.mutex.Unlock()
		if respond != nil {
			respond(writer, request)
		}
	}))
	handler.Config.ErrorLog = log.New(io.Discard, "", 0)
	handler.Start()
	t.Cleanup(handler.Close)
	chosen.Identity = cmp.Or(chosen.Identity, w.authority.Issue("localhost"))
	p.front = startFront(t, what, chosen, handler.Listener.Addr().String())
	return p
}

func (p *partner) seen() []harness.Request {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	return slices.Clip(p.requests)
}

// endpoint gets only the events that send gives it.
type endpoint struct {
	harness.Endpoint
	family string
	sent   int
}

// addEndpoint makes one without retries. extra has more members for its body, each after a comma.
func (p *partner) addEndpoint(path, extra string) *endpoint {
	p.t.Helper()
	family := fmt.Sprint("family", p.world.serial.Add(1))
	p.Call("POST /v1/partners", `{"id": %q}`, p.id)
	created := p.Must(http.StatusCreated, "POST /v1/webhook_endpoints", `{"partner_id": %q, "url": %q, "types": ["%s.*"], "policy": {"retry_intervals": []}, "ca_certificate": %q%s}`,
		p.id, p.url(path), family, read(p.t, p.world.authority.File), extra)
	return &endpoint{Endpoint: harness.Endpoint{ID: created.Get("id"), Path: "/v1/webhook_endpoints/" + created.Get("id")}, family: family}
}

func (p *partner) produce(records ...*kgo.Record) {
	p.t.Helper()
	expect.NoError(p.t, p.world.producer.ProduceSync(p.t.Context(), records...).FirstErr())
}

// send publishes events that are about no document, so they go out together.
func (p *partner) send(to *endpoint, count int, data string) {
	p.t.Helper()
	var records []*kgo.Record
	for range count {
		to.sent++
		records = append(records, kgo.KeyStringRecord(p.id, fmt.Sprintf(`{"id":"%s-%d","type":"%s.sent","partner_id":%q,"data":%s}`, to.family, to.sent, to.family, p.id, data)))
	}
	p.produce(records...)
}

// attempts waits until all that was sent to an endpoint is finished, and returns each delivery's attempt, the newest first.
func (p *partner) attempts(of *endpoint) (made []harness.Answer) {
	p.t.Helper()
	p.Await("GET "+of.Path+"/deliveries?limit=100", "every attempt", func(list harness.Answer) bool {
		made = nil
		for index := range of.sent {
			attempt := list.Get(fmt.Sprintf("data.%d.attempts.0", index))
			if attempt == "" {
				return false
			}
			made = append(made, harness.Answer{Body: attempt})
		}
		return true
	})
	return made
}

// deliver returns the attempt at one new event.
func (p *partner) deliver(to *endpoint, data string) harness.Answer {
	p.t.Helper()
	p.send(to, 1, data)
	return p.attempts(to)[0]
}

// forEach runs a subtest for each program and protocol.
func forEach(t *testing.T, programs []program, run func(t *testing.T, what program, chosen setup)) {
	for _, what := range programs {
		for name, http2 := range map[string]bool{"HTTP1": false, "HTTP2": true} {
			t.Run(what.name+"-"+name, func(t *testing.T) {
				t.Parallel()
				run(t, what, setup{HTTP2: http2})
			})
		}
	}
}
