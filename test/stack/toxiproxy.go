package stack

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"strings"
	"time"
)

const toxiproxyVersion = "v2.11.0"

// Toxiproxy is a running toxiproxy server.
type Toxiproxy struct{ *Server }

// StartToxiproxy builds the server on first use, outside this module. The caller calls Kill.
func StartToxiproxy(directory string) (*Toxiproxy, error) {
	program, err := GoProgram("toxiproxy", "github.com/Shopify/toxiproxy/v2/cmd/server", toxiproxyVersion)
	if err != nil {
		return nil, err
	}
	address, err := LastingAddress()
	if err != nil {
		return nil, err
	}
	host, port, _ := net.SplitHostPort(address)
	network := &Toxiproxy{&Server{
		Address: address, Environment: []string{"LOG_LEVEL=error"}, directory: directory, command: []string{program, "-host", host, "-port", port},
	}}
	network.answers = func(context.Context) error { return network.call(http.MethodGet, "/version", "") }
	if err := os.MkdirAll(directory, 0o755); err != nil {
		return nil, err
	}
	return network, network.Start()
}

func (t *Toxiproxy) call(method, path, body string) error {
	request, err := http.NewRequest(method, "http://"+t.Address+path, strings.NewReader(body))
	if err != nil {
		return err
	}
	response, err := (&http.Client{Timeout: time.Minute}).Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	answer, err := io.ReadAll(response.Body)
	if response.StatusCode/100 != 2 {
		return fmt.Errorf("toxiproxy: %s %s: %d %s", method, path, response.StatusCode, answer)
	}
	return err
}

// Proxy passes connections on to one server.
type Proxy struct {
	Address string
	network *Toxiproxy
}

// Add returns a new proxy for the server at upstream.
func (t *Toxiproxy) Add(upstream string) (Proxy, error) {
	address, err := LastingAddress()
	if err != nil {
		return Proxy{}, err
	}
	return Proxy{address, t}, t.call(http.MethodPost, "/proxies", fmt.Sprintf(`{"name": %[1]q, "listen": %[1]q, "upstream": %q}`, address, upstream))
}

// Cut closes the proxy's connections and refuses new ones, until mend is called.
func (p Proxy) Cut() (mend func() error, _ error) {
	enable := func(enabled bool) error {
		return p.network.call(http.MethodPatch, "/proxies/"+p.Address, fmt.Sprintf(`{"enabled": %t}`, enabled))
	}
	return func() error { return enable(true) }, enable(false)
}

// Slow delays every reply by the latency, give or take half of it.
func (p Proxy) Slow(latency time.Duration) (mend func() error, _ error) {
	return p.poison(fmt.Sprintf(`"type": "latency", "attributes": {"latency": %d, "jitter": %d}`, latency.Milliseconds(), latency.Milliseconds()/2))
}

// HalfOpen lets requests through and drops their replies, on a share of the connections, old and new. Mending closes those.
func (p Proxy) HalfOpen(share float64) (mend func() error, _ error) {
	return p.poison(fmt.Sprintf(`"type": "timeout", "toxicity": %g, "attributes": {"timeout": 0}`, share))
}

func (p Proxy) poison(members string) (mend func() error, _ error) {
	toxics := "/proxies/" + p.Address + "/toxics"
	return func() error { return p.network.call(http.MethodDelete, toxics+"/fault", "") },
		p.network.call(http.MethodPost, toxics, `{"name": "fault", "stream": "downstream", `+members+`}`)
}
