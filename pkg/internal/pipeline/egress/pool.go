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
)

const (
	idleTimeout   = 90 * time.Second
	sweepInterval = 2 * time.Second
	// A pool without connections is kept for its TLS session, while its partner has at most maxPools.
	maxPools = 1024
	// fallbackLife is how long a pool without requests is kept for its fallbacks.
	fallbackLife = 24 * time.Hour
	// maxSessionBytes is the largest TLS session that is kept, with its ticket and certificates.
	maxSessionBytes = 16 << 10
)

type poolKey struct {
	owner       *account
	host        string
	certificate *tls.Certificate
	// A connection or a session that one endpoint's own roots vouched for is of no use to an endpoint without them.
	authorities string
}

// pool has one partner's connections to one host. Endpoints share them under HTTP/1.1, where a request has its connection
// to itself. Under HTTP/2 each has its own, or one that stops reading would use up the flow-control window of all.
type pool struct {
	guard   *Guard
	owner   *account
	address string
	config  *tls.Config
	// authorities is added to the config's roots for each handshake.
	authorities string
	// used belongs to the client's mutex.
	used time.Time
	// requests counts those under way. It rises only under the client's mutex.
	requests atomic.Int32
	// speaksHTTP2 is what the latest handshake said.
	speaksHTTP2 atomic.Bool
	// fallbacks is a fallback.
	fallbacks atomic.Uint32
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

// poolFor counts the request in the pool that it returns.
func (c *Client) poolFor(request *Request) *pool {
	key, now := poolKey{c.guard.accountOf(request.PartnerID), request.URL.Host, request.Certificate, request.Authorities}, time.Now()
	key.owner.noteRequest(now)
	c.mutex.Lock()
	defer c.mutex.Unlock()
	found := c.pools[key]
	if found == nil {
		found = &pool{guard: c.guard, owner: key.owner, transports: map[ids.Endpoint]*transport{}}
		found.lifetime, found.end = context.WithCancel(context.Background())
		found.address = net.JoinHostPort(request.URL.Hostname(), cmp.Or(request.URL.Port(), "443"))
		found.config, found.authorities = newTLSConfig(request, c.roots), request.Authorities
		c.pools[key] = found
		if c.sweeper == nil {
			c.sweeper = time.AfterFunc(sweepInterval, c.sweep)
		}
	}
	found.used = now
	found.requests.Add(1)
	return found
}

// sweep stands in for a reader on every idle connection.
func (c *Client) sweep() {
	now := time.Now()
	c.mutex.Lock()
	pools := maps.Clone(c.pools)
	c.mutex.Unlock()
	counts := map[*account]int{}
	for key := range pools {
		counts[key.owner]++
	}
	for key, each := range pools {
		empty := each.prune(now, false)
		if empty && c.forget(key, each, now, counts[key.owner] > maxPools) {
			counts[key.owner]--
			each.prune(now, true)
		}
	}
	c.mutex.Lock()
	defer c.mutex.Unlock()
	if len(c.pools) == 0 {
		c.sweeper = nil
	} else {
		c.sweeper.Reset(sweepInterval)
	}
}

// forget removes a pool that no request is using, if it is old or one too many.
func (c *Client) forget(key poolKey, empty *pool, now time.Time, tooMany bool) bool {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	unusedFor, life := now.Sub(empty.used), 2*idleTimeout
	if empty.currentFallbacks() != 0 {
		life = fallbackLife
	}
	if c.pools[key] != empty || empty.requests.Load() > 0 || unusedFor < 0 || unusedFor < life && !tooMany {
		return false
	}
	delete(c.pools, key)
	return true
}

// Close closes the connections that no request is using, and the others as they come free.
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
func (p *pool) prune(now time.Time, forGood bool) (empty bool) {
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
			p.owner.unpark(&each.parking)
			each.close()
		}
		return stale
	})
	for _, each := range p.transports {
		if each.requests == 0 && (forGood || !each.connected()) {
			each.closeLocked()
		}
	}
	return len(p.idle) == 0 && len(p.transports) == 0
}

// smallSessions keeps a host from leaving much in memory after its connections have gone.
type smallSessions struct{ tls.ClientSessionCache }

func (s smallSessions) Put(key string, session *tls.ClientSessionState) {
	if session != nil && !isSmall(session) {
		session = nil
	}
	s.ClientSessionCache.Put(key, session)
}

func isSmall(session *tls.ClientSessionState) bool {
	ticket, state, err := session.ResumptionState()
	if err != nil || state == nil {
		return false
	}
	encoded, err := state.Bytes()
	return err == nil && len(ticket)+len(encoded) <= maxSessionBytes
}
