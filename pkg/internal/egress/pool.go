package egress

import (
	"crypto/tls"
	"net/http"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/ids"
	"github.com/waybill-hq/waybill/pkg/internal/policy"
)

const (
	idleTimeout    = 90 * time.Second
	maxHeaderBytes = 256 << 10
)

// poolKey has no endpoint for a host's first pool.
type poolKey struct {
	host        string
	endpoint    ids.Endpoint
	certificate *tls.Certificate
}

// pool is a set of connections to one host. Endpoints share it only while the host speaks
// HTTP/1.1, where a request has its connection to itself. Under HTTP/2, an endpoint that
// stops reading would use up the flow-control window of all the others.
type pool struct {
	transport *http.Transport
	owner     ids.Endpoint
	shareable bool
	used      time.Time
}

func (c *Client) poolFor(request *Request, now time.Time) *pool {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	if now.Sub(c.swept) > idleTimeout {
		c.swept = now
		for key, each := range c.pools {
			if now.Sub(each.used) > 2*idleTimeout {
				each.transport.CloseIdleConnections()
				delete(c.pools, key)
			}
		}
	}
	key := poolKey{host: request.URL.Host, certificate: request.Certificate}
	found := c.pools[key]
	if found != nil && !found.shareable && found.owner != request.Endpoint {
		key.endpoint = request.Endpoint
		found = c.pools[key]
	}
	if found == nil {
		found = &pool{transport: c.newTransport(request.Certificate), owner: request.Endpoint}
		c.pools[key] = found
	}
	found.used = now
	return found
}

func (c *Client) learnProtocol(used *pool, major int) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	used.shareable = major == 1
}

func (c *Client) newTransport(certificate *tls.Certificate) *http.Transport {
	config := &tls.Config{RootCAs: c.roots, MinVersion: tls.VersionTLS12, ClientSessionCache: tls.NewLRUClientSessionCache(1)}
	if certificate != nil {
		config.Certificates = []tls.Certificate{*certificate}
	}
	return &http.Transport{
		DialContext:            c.guard.DialContext,
		TLSClientConfig:        config,
		TLSHandshakeTimeout:    policy.MaxTimeout,
		ForceAttemptHTTP2:      true,
		DisableCompression:     true,
		MaxIdleConnsPerHost:    4 * policy.MaxInFlight,
		IdleConnTimeout:        idleTimeout,
		MaxResponseHeaderBytes: maxHeaderBytes,
		// Without pings, a dead HTTP/2 connection would swallow every request until the kernel gave up on it.
		HTTP2: &http.HTTP2Config{SendPingTimeout: 15 * time.Second, PingTimeout: 5 * time.Second},
	}
}

// Close closes the connections that no request is using.
func (c *Client) Close() {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	for _, each := range c.pools {
		each.transport.CloseIdleConnections()
	}
	clear(c.pools)
}
