package egress

import (
	"context"
	"crypto/tls"
	"errors"
	"os"
	"time"
)

// connection is for one request at a time, unless it is handed to a transport.
type connection struct {
	*tls.Conn
	socket     *socket
	idleSince  time.Time
	hadRequest bool
	parking    parking
	scratch    [1]byte
}

// dial waits for its turns until patience, and for the host until ctx ends.
func (p *pool) dial(ctx context.Context, patience time.Time, fallbacks fallback) (*connection, error) {
	if !p.owner.take(dialWeight) {
		return nil, errBusy
	}
	// The rest goes with the socket.
	defer p.owner.giveBack(dialWeight - 1)
	plain, err := p.guard.dial(ctx, patience, p.owner, p.address)
	if err != nil {
		p.owner.giveBack(1)
		return nil, err
	}
	made := &connection{socket: newSocket(plain, p.owner)}
	made.parking.evict = func() { p.evict(made) }
	if err := p.shakeHands(ctx, made, fallbacks); err != nil {
		made.abort()
		if _, refused := alertOf(err); refused {
			p.forgetFallbacks(fallbacks)
		}
		return nil, err
	}
	return made, nil
}

func (p *pool) shakeHands(ctx context.Context, made *connection, fallbacks fallback) error {
	if !made.socket.grow(authorityWeight(p.authorities)) {
		return errBusy
	}
	turns := &steps{ctx: ctx, owner: p.owner}
	made.socket.steps = turns
	made.socket.meter.begin(0)
	err := turns.begin()
	if err == nil {
		made.Conn = tls.Client(made.socket, p.configFor(fallbacks))
		err = made.HandshakeContext(ctx)
	}
	turns.end()
	made.socket.meter.end()
	made.socket.steps, made.socket.established = nil, true
	// TLS keeps the host's certificates, and the buffer that they came in.
	switch received := made.socket.handshakeBytes; {
	case turns.behindOthers, err == nil && !made.socket.grow(received/bytesPerWeight):
		return errBusy
	case err != nil:
		return &handshakeError{err: err, greeted: received > 2*alertBytes}
	}
	return nil
}

func (c *connection) isHTTP2() bool { return c.ConnectionState().NegotiatedProtocol == http2Protocol }

// quiet says, without waiting, that the host has neither closed an idle connection nor sent anything on it.
func (c *connection) quiet() bool {
	c.socket.peeking = true
	size, err := c.Read(c.scratch[:])
	c.socket.peeking = false
	return size == 0 && errors.Is(err, os.ErrDeadlineExceeded)
}

// close takes leave as TLS wants it, unless that would mean waiting for a host that does not read.
func (c *connection) close() {
	c.socket.closing.Store(true)
	c.Close()
}

// abort may be called from any goroutine.
func (c *connection) abort() { c.socket.Close() }
