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
	socket    *socket
	idleSince time.Time
	parking   parking
	scratch   [1]byte
}

// dial waits for its turns until patience, and for the host until ctx ends.
func (p *pool) dial(ctx context.Context, patience time.Time) (*connection, error) {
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
	made.Conn = tls.Client(made.socket, p.config)
	made.parking.evict = func() { p.evict(made) }
	if err := made.shakeHands(ctx, p.owner); err != nil {
		made.abort()
		return nil, err
	}
	return made, nil
}

func (c *connection) shakeHands(ctx context.Context, owner *account) error {
	turns := &steps{ctx: ctx, owner: owner}
	c.socket.steps = turns
	c.socket.meter.begin(0)
	err := turns.begin()
	if err == nil {
		err = c.HandshakeContext(ctx)
	}
	turns.end()
	c.socket.meter.end()
	c.socket.steps = nil
	// TLS keeps the host's certificates, and the buffer that they came in.
	if turns.behindOthers || err == nil && !c.socket.grow(c.socket.handshakeBytes/bytesPerWeight) {
		return errBusy
	}
	return err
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
