package egress

import (
	"cmp"
	"context"
	"crypto/tls"
	"maps"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/model/policy"
)

const (
	idleTimeout   = 90 * time.Second
	sweepInterval = 2 * time.Second
	maxIdle       = 4 * policy.MaxInFlight
)

type poolKey struct {
	host        string
	certificate *tls.Certificate
}

// pool has the connections to one host. Endpoints share them under HTTP/1.1, where a request has its connection
// to itself. Under HTTP/2 each has its own, or one that stops reading would use up the flow-control window of all.
type pool struct {
	guard   *Guard
	address string
	config  *tls.Config
	// used belongs to the client's mutex.
	used time.Time
	// speaksHTTP2 is set by the first handshake that says so.
	speaksHTTP2 atomic.Bool
	// A dial may outlive its request, but not the pool.
	dials    sync.WaitGroup
	lifetime context.Context
	end      context.CancelFunc

	mutex sync.Mutex
	// idle has the most recently used connection last.
	idle    []*connection
	waiters []*waiter
	// orphans are the dials whose requests no longer wait for them.
	orphans    []*dialing
	transports map[ids.Endpoint]*transport
	closed     bool
}

func (c *Client) poolFor(request *Request) *pool {
	key, now := poolKey{request.URL.Host, request.Certificate}, time.Now()
	c.mutex.Lock()
	defer c.mutex.Unlock()
	found := c.pools[key]
	if found == nil {
		found = &pool{guard: c.guard, transports: map[ids.Endpoint]*transport{}}
		found.lifetime, found.end = context.WithCancel(context.Background())
		found.address = net.JoinHostPort(request.URL.Hostname(), cmp.Or(request.URL.Port(), "443"))
		found.config = &tls.Config{
			ServerName: request.URL.Hostname(), RootCAs: c.roots, MinVersion: tls.VersionTLS12, NextProtos: []string{http2Protocol, "http/1.1"},
			// A request is of no use until all of it is there, so small records would only add writes.
			ClientSessionCache: tls.NewLRUClientSessionCache(1), DynamicRecordSizingDisabled: true,
		}
		if request.Certificate != nil {
			found.config.Certificates = []tls.Certificate{*request.Certificate}
		}
		c.pools[key] = found
		if c.sweeper == nil {
			c.sweeper = time.AfterFunc(sweepInterval, c.sweep)
		}
	}
	found.used = now
	return found
}

// sweep stands in for a reader on every idle connection.
func (c *Client) sweep() {
	now := time.Now()
	c.mutex.Lock()
	pools := slices.Collect(maps.Values(c.pools))
	unused := map[*pool]bool{}
	maps.DeleteFunc(c.pools, func(_ poolKey, each *pool) bool {
		unused[each] = now.Sub(each.used) > 2*idleTimeout
		return unused[each]
	})
	c.mutex.Unlock()
	for _, each := range pools {
		each.prune(now, unused[each])
	}
	c.mutex.Lock()
	defer c.mutex.Unlock()
	if len(c.pools) == 0 {
		c.sweeper = nil
	} else {
		c.sweeper.Reset(sweepInterval)
	}
}

// Close closes the connections that no request is using, and the others of HTTP/1.1 as they come free.
func (c *Client) Close() {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	for _, each := range c.pools {
		each.prune(time.Now(), true)
	}
	clear(c.pools)
	if c.sweeper != nil && c.sweeper.Stop() {
		c.sweeper = nil
	}
}

// prune closes what has been idle for too long, or has been closed by the host.
func (p *pool) prune(now time.Time, forGood bool) {
	if forGood {
		defer p.dials.Wait()
		defer p.end()
	}
	p.mutex.Lock()
	defer p.mutex.Unlock()
	p.closed = p.closed || forGood
	p.idle = slices.DeleteFunc(p.idle, func(each *connection) bool {
		idleFor := now.Sub(each.idleSince)
		stale := forGood || idleFor > idleTimeout || idleFor > sweepInterval && !each.quiet()
		if stale {
			each.close()
		}
		return stale
	})
	maps.DeleteFunc(p.transports, func(_ ids.Endpoint, each *transport) bool {
		stale := forGood || now.Sub(each.used) > 2*idleTimeout
		if stale {
			each.CloseIdleConnections()
		}
		return stale
	})
}
