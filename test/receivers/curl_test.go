//go:build full

package receivers

import (
	"cmp"
	"fmt"
	"net/http"
	"net/netip"
	"os/exec"
	"strconv"
	"strings"
	"testing"

	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/harness"
)

// trial is a request that Waybill and curl both make.
type trial struct {
	name, method, query string
	// burst is how many Waybill sends at once.
	burst, bodyBytes, headers, headerBytes int
	respond                                http.HandlerFunc
	// arrives says that every front passes it on, and so keeps the comparison from holding only because both fail.
	arrives bool
}

func answering(status int, header ...string) http.HandlerFunc {
	return func(writer http.ResponseWriter, _ *http.Request) {
		if len(header) > 0 {
			writer.Header().Set(header[0], header[1])
		}
		writer.WriteHeader(status)
	}
}

var trials = []trial{
	{name: "plain", arrives: true},
	{name: "burst", burst: 40, arrives: true},
	{name: "burst-of-large-bodies", burst: 8, bodyBytes: 100 << 10, arrives: true},
	{name: "body-over-the-limit", bodyBytes: 600 << 10},
	{name: "long-header", headers: 1, headerBytes: 4096},
	{name: "many-headers", headers: 20, headerBytes: 10},
	{name: "long-url", query: "?q=" + strings.Repeat("x", 1900)},
	{name: "escapes", query: "/a%2Fb?x=%7B1%7D&y[]=a|b+c"},
	{name: "put", method: http.MethodPut, arrives: true},
	{name: "delete", method: http.MethodDelete, arrives: true},
	{name: "get", method: http.MethodGet, arrives: true},
	{name: "xget", method: "XGET"},
	{name: "no-content", burst: 4, respond: answering(http.StatusNoContent), arrives: true},
	{name: "redirect", respond: answering(http.StatusFound, "Location", "/elsewhere"), arrives: true},
	{name: "unavailable", respond: answering(http.StatusServiceUnavailable, "Retry-After", "1"), arrives: true},
	{name: "closes", burst: 4, respond: answering(http.StatusOK, "Connection", "close"), arrives: true},
	{name: "long-answer", burst: 2, arrives: true, respond: func(writer http.ResponseWriter, _ *http.Request) {
		for range 20 {
			fmt.Fprint(writer, strings.Repeat("x", 5<<10))
			writer.(http.Flusher).Flush()
		}
	}},
}

func respondByTrial(writer http.ResponseWriter, request *http.Request) {
	for _, each := range trials {
		if each.respond != nil && strings.HasSuffix(request.URL.Path, "/"+each.name+"/") {
			each.respond(writer, request)
		}
	}
}

func (c trial) data() string { return `{"text":"` + strings.Repeat("x", c.bodyBytes) + `"}` }

func (c trial) path(client string) string {
	return "/" + client + "/" + c.name + "/" + strings.TrimPrefix(c.query, "/")
}

func (c trial) fields() string {
	var headers []string
	for index := range c.headers {
		headers = append(headers, fmt.Sprintf(`"X-Extra-%d": %q`, index, strings.Repeat("x", c.headerBytes)))
	}
	return fmt.Sprintf(`, "http_method": %q, "headers": {%s}`, cmp.Or(c.method, http.MethodPost), strings.Join(headers, ", "))
}

// curl returns the status that it got, or "null" as the API has it.
func (c trial) curl(p *partner) string {
	arguments := []string{
		"--disable", "--silent", "--globoff", "--noproxy", "*", "--max-time", "60", "--cacert", p.world.authority.File, "--output", "/dev/null", "--write-out", "%{http_code}",
		"--request", cmp.Or(c.method, http.MethodPost), "--data-binary", "@-", "--header", "Content-Type: application/json", p.url(c.path("curl")),
	}
	for index := range c.headers {
		arguments = append(arguments, "--header", fmt.Sprintf("X-Extra-%d: %s", index, strings.Repeat("x", c.headerBytes)))
	}
	command := exec.CommandContext(p.t.Context(), "curl", arguments...)
	command.Stdin = strings.NewReader(c.data())
	status, err := command.Output()
	if len(status) == 0 {
		p.t.Fatal(err)
	}
	return strings.Replace(string(status), "000", "null", 1)
}

func (p *partner) arrivals(path string) (count int) {
	for _, each := range p.seen() {
		if each.URI == path {
			count++
			expect.Equal(p.t, "the protocol", each.Header.Get("X-Protocol"), p.protocol())
		}
	}
	return count
}

// awaitIdleClose returns once the front has closed the connection that the latest request came on.
func (p *partner) awaitIdleClose() {
	seen := p.seen()
	port, err := strconv.Atoi(seen[len(seen)-1].Header.Get("X-Port"))
	expect.NoError(p.t, err)
	const state = "0100007F:%04X 0100007F:%04X 01 "
	established := fmt.Sprintf(state, netip.MustParseAddrPort(p.Address).Port(), port)
	harness.Eventually(p.t, "the end of the keep-alive", func() (string, bool) {
		return established, !strings.Contains(read(p.t, "/proc/net/tcp"), established)
	})
}

func TestWaybillFaresAsCurlDoes(t *testing.T) {
	w := newWorld(t)
	forEach(t, []program{nginx, apache, haproxy, caddy, node}, func(t *testing.T, what program, chosen setup) {
		chosen.Tight = true
		p := w.newPartner(t, what, chosen, respondByTrial)
		endpoints := make([]*endpoint, len(trials))
		for index, each := range trials {
			endpoints[index] = p.addEndpoint(each.path("waybill"), each.fields())
		}
		for index, each := range trials {
			p.send(endpoints[index], max(each.burst, 1), each.data())
		}
		for index, each := range trials {
			want := each.curl(p)
			if each.arrives && p.arrivals(each.path("curl")) != 1 {
				t.Errorf("%s: curl got %s, and the handler no request", each.name, want)
			}
			for _, attempt := range p.attempts(endpoints[index]) {
				// Where curl gets no answer, there is nothing to be equal to. But Waybill must say why it has none.
				if got := attempt.Get("status_code"); got != want && want != "null" || got == "null" && attempt.Get("error") == "null" {
					t.Errorf("%s: curl got %s, and Waybill %.400s", each.name, want, attempt.Body)
				}
			}
			if each.arrives || want[0] == '2' {
				expect.Equal(t, each.name+": requests", p.arrivals(each.path("waybill")), endpoints[index].sent)
			}
		}

		p.deliver(endpoints[0], `{}`)
		p.awaitIdleClose()
		late := p.deliver(endpoints[0], `{}`)
		expect.Equal(t, "after the keep-alive", late.Get("status_code")+late.Get("earlier_requests"), "200")
	})
}
