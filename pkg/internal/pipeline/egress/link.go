package egress

import (
	"context"
	"errors"
	"net"
	"net/http"
	"sync/atomic"
	"time"

	"golang.org/x/net/http2"
)

// lastWordsTimeout is how long a connection is still read after a write has failed.
const lastWordsTimeout = time.Second

var (
	// errNoHTTP2 says that the host does not speak HTTP/2 after all, and that nothing was sent.
	errNoHTTP2 = errors.New("the host chose HTTP/1.1")
	// errNoStreams says that a new connection would take no request.
	errNoStreams = errors.New("its new HTTP/2 connections take no request")
)

// link is a connection in HTTP/2. It is the net.Conn under its own client.
type link struct {
	frameReader
	connection *connection
	client     *http.ClientConn
	opened     time.Time
	// ended is closed with the connection.
	ended              chan struct{}
	closed, unwritable atomic.Bool

	// These belong to the pool's mutex. assigned counts all requests that it was given, and active those under way.
	assigned, active int
	// retired says that it gets no more requests.
	retired bool
}

// openLink takes over a connection, and returns once the host has stated its limits. Requests that
// went sooner could exceed them, and some hosts end the connection for that.
func (p *pool) openLink(ctx context.Context, made *connection, headerBytes int) (*link, error) {
	if !made.isHTTP2() {
		p.speaksHTTP2.Store(false)
		p.keepUnused(made)
		return nil, errNoHTTP2
	}
	// net/http keeps the buffer in which it has encoded a request's headers.
	if !made.socket.grow(http2Weight + headerBytes/bytesPerWeight) {
		made.abort()
		return nil, errBusy
	}
	added := &link{connection: made, opened: time.Now(), ended: make(chan struct{})}
	added.Conn, added.meter, added.settled = made.Conn, &made.socket.meter, make(chan struct{})
	added.maxStreams.Store(usualStreams)
	added.meter.begin(0)
	defer added.meter.end()
	err := added.start(ctx, p.address)
	if farewell := added.goAway.Load(); errors.Is(err, errHugeFrame) || farewell != nil && farewell.code == http2.ErrCodeHTTP11Required {
		// The text of an answer in HTTP/1.1 reads as a huge frame.
		p.fallBack(toHTTP1)
		err = errNoHTTP2
	}
	if err != nil {
		made.abort()
		return nil, err
	}
	return added, nil
}

func (l *link) start(ctx context.Context, address string) (err error) {
	// A link has TLS inside, where net/http does not see it. So it is told to speak HTTP/2 without asking for TLS.
	var protocols http.Protocols
	protocols.SetUnencryptedHTTP2(true)
	settings := &http.Transport{
		DialTLSContext:         func(context.Context, string, string) (net.Conn, error) { return l, nil },
		Protocols:              &protocols,
		DisableCompression:     true,
		IdleConnTimeout:        idleTimeout,
		MaxResponseHeaderBytes: maxHeaderBytes,
		HTTP2: &http.HTTP2Config{
			// Without pings, a dead connection would swallow every request until the kernel gave up on it.
			SendPingTimeout: 15 * time.Second, PingTimeout: 5 * time.Second,
			MaxReadFrameSize: leastFrameSize, MaxReceiveBufferPerStream: MaxBodyBytes,
		},
	}
	l.client, err = settings.NewClientConn(ctx, "https", address)
	if err != nil {
		return err
	}
	select {
	case <-l.settled:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	case <-l.ended:
	}
	if l.goAway.Load() != nil {
		return errNoStreams
	}
	if failure := l.failure.Load(); failure != nil {
		return &handshakeError{err: *failure, greeted: true}
	}
	return errors.New("its HTTP/2 does not begin with valid settings")
}

// usable says whether the link can be given requests, now or when some have ended.
func (l *link) usable() bool {
	return !l.retired && !l.closed.Load() && !l.unwritable.Load() && l.goAway.Load() == nil
}

// Write hides a failure, at which net/http would drop the connection unread. What the host
// sent before it hung up has answers, and says which requests it has not taken.
func (l *link) Write(content []byte) (int, error) {
	_, err := l.Conn.Write(content)
	if err != nil && !l.unwritable.Load() {
		l.unwritable.Store(true)
		_ = l.SetReadDeadline(time.Now().Add(lastWordsTimeout)) // It fails only on a closed connection, and so does the read.
	}
	return len(content), nil
}

// Close may be called more than once, from any goroutine.
func (l *link) Close() error {
	l.connection.close()
	already := l.closed.Swap(true)
	if !already {
		close(l.ended)
	}
	return nil
}
