package egress

import (
	"context"
	"errors"
	"net"
	"net/http"
	"slices"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/model/policy"
)

// errNoHTTP2 says that the host no longer offers HTTP/2, and that nothing was sent.
var errNoHTTP2 = errors.New("the host chose HTTP/1.1")

// transport is one endpoint's HTTP/2 connections to a host. They are idle, and can be evicted, while it has no request.
type transport struct {
	*http.Transport
	pool     *pool
	endpoint ids.Endpoint
	// spare has a connection that the next dial is to use.
	spare   chan *connection
	parking parking

	// The rest belongs to the pool's mutex.
	requests int
	links    []*link
	// dials ends with the last request, since net/http would let a dial outlive it.
	dials    context.Context
	endDials context.CancelFunc
	// These are of the latest request, which is the likeliest cause of a dial.
	deadline    time.Time
	headerBytes int
}

// link is a connection as net/http gets it.
type link struct {
	frameReader
	connection *connection
	transport  *transport
}

func (p *pool) newTransport(endpoint ids.Endpoint) *transport {
	made := &transport{pool: p, endpoint: endpoint, spare: make(chan *connection, 1)}
	made.parking.evict = made.evict
	// A link has TLS inside, where net/http does not see it. So it is told to speak HTTP/2 without asking for TLS.
	var protocols http.Protocols
	protocols.SetUnencryptedHTTP2(true)
	made.Transport = &http.Transport{
		DialTLSContext:         func(context.Context, string, string) (net.Conn, error) { return made.dial() },
		Protocols:              &protocols,
		DisableCompression:     true,
		MaxIdleConnsPerHost:    policy.MaxInFlight,
		IdleConnTimeout:        idleTimeout,
		MaxResponseHeaderBytes: maxHeaderBytes,
		HTTP2: &http.HTTP2Config{
			// Without pings, a dead connection would swallow every request until the kernel gave up on it.
			SendPingTimeout: 15 * time.Second, PingTimeout: 5 * time.Second,
			MaxReadFrameSize: leastFrameSize, MaxReceiveBufferPerStream: MaxBodyBytes,
		},
	}
	return made
}

// enter returns the endpoint's transport, or one for this request alone. The caller must leave it.
func (p *pool) enter(request *Request, alone bool) *transport {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	entered := p.transports[request.Endpoint]
	if entered == nil || alone {
		entered = p.newTransport(request.Endpoint)
	}
	if !alone {
		p.transports[request.Endpoint] = entered
	}
	p.owner.unpark(&entered.parking)
	entered.requests++
	if entered.requests == 1 {
		entered.dials, entered.endDials = context.WithCancel(p.lifetime)
	}
	entered.deadline, entered.headerBytes = request.Deadline, 0
	for _, values := range request.Header {
		for _, value := range values {
			entered.headerBytes += len(value)
		}
	}
	return entered
}

func (t *transport) leave() {
	defer t.pool.owner.shared.descriptors.trim()
	t.pool.mutex.Lock()
	defer t.pool.mutex.Unlock()
	t.requests--
	if t.requests > 0 {
		return
	}
	t.endDials()
	if t.pool.closed || t.pool.transports[t.endpoint] != t || !t.connected() {
		t.closeLocked()
		return
	}
	var weight int
	for _, each := range t.links {
		weight += each.connection.socket.idleWeight()
	}
	t.pool.owner.park(&t.parking, weight)
}

func (t *transport) connected() bool { return len(t.links) > 0 }

func (t *transport) evict() {
	t.pool.mutex.Lock()
	defer t.pool.mutex.Unlock()
	if t.requests == 0 {
		t.closeLocked()
	}
}

// closeLocked is for a transport without requests. net/http lets go of a connection when its read fails.
func (t *transport) closeLocked() {
	if t.pool.transports[t.endpoint] == t {
		delete(t.pool.transports, t.endpoint)
	}
	t.pool.owner.unpark(&t.parking)
	for _, each := range t.links {
		each.connection.abort()
	}
	t.links = nil
}

func (t *transport) dial() (net.Conn, error) {
	t.pool.mutex.Lock()
	ctx, deadline, headerBytes := t.dials, t.deadline, t.headerBytes
	t.pool.mutex.Unlock()
	made, err := t.connect(ctx, deadline)
	if err != nil {
		return nil, err
	}
	if !made.isHTTP2() {
		t.pool.speaksHTTP2.Store(false)
		t.pool.keep(made)
		return nil, errNoHTTP2
	}
	// net/http keeps the buffer in which it has encoded a request's headers.
	if !made.socket.grow(http2Weight + headerBytes/bytesPerWeight) {
		made.abort()
		return nil, errBusy
	}
	t.pool.mutex.Lock()
	defer t.pool.mutex.Unlock()
	if err := ctx.Err(); err != nil {
		made.abort()
		return nil, err
	}
	added := &link{frameReader: frameReader{Conn: made.Conn, meter: &made.socket.meter}, connection: made, transport: t}
	t.links = append(t.links, added)
	return added, nil
}

func (t *transport) connect(ctx context.Context, deadline time.Time) (*connection, error) {
	select {
	case made := <-t.spare:
		return made, nil
	default:
	}
	// Other requests can keep ctx alive for ever.
	ctx, cancel := context.WithTimeout(ctx, policy.MaxTimeout)
	defer cancel()
	return t.pool.dial(ctx, Patience(deadline))
}

// offer keeps a connection for a dial, until the function that it returns is called.
func (t *transport) offer(made *connection) (withdraw func()) {
	select {
	case t.spare <- made:
	default:
		made.close()
	}
	return func() {
		select {
		case unused := <-t.spare:
			unused.close()
		default:
		}
	}
}

func (l *link) Close() error {
	l.connection.close()
	l.transport.pool.mutex.Lock()
	defer l.transport.pool.mutex.Unlock()
	l.transport.links = slices.DeleteFunc(l.transport.links, func(each *link) bool { return each == l })
	return nil
}
