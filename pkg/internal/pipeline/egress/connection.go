package egress

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"os"
	"syscall"
	"time"
)

// connection is for one request at a time, unless it is handed to a transport.
type connection struct {
	*tls.Conn
	socket    *socket
	idleSince time.Time
	scratch   [1]byte
}

func (p *pool) dial(ctx context.Context) (*connection, error) {
	plain, err := p.guard.DialContext(ctx, "tcp", p.address)
	if err != nil {
		return nil, err
	}
	made := &connection{socket: &socket{Conn: plain}}
	if system, direct := plain.(syscall.Conn); direct {
		made.socket.raw, _ = system.SyscallConn() // Without it, only what TLS has buffered can be seen.
	}
	made.Conn = tls.Client(made.socket, p.config)
	if err := made.HandshakeContext(ctx); err != nil {
		made.abort()
		return nil, err
	}
	return made, nil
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
	c.socket.closing = true
	c.Close()
}

// abort may be called from any goroutine.
func (c *connection) abort() { c.socket.Close() }

// socket lies under TLS, and can be made not to wait.
type socket struct {
	net.Conn
	raw              syscall.RawConn
	peeking, closing bool
}

// Read gives a timeout when it is peeking and nothing is there. TLS takes that as passing.
func (s *socket) Read(buffer []byte) (int, error) {
	switch {
	case !s.peeking:
		return s.Conn.Read(buffer)
	case s.raw == nil:
		return 0, os.ErrDeadlineExceeded
	}
	return readNow(s.raw, buffer)
}

const farewellTimeout = 10 * time.Millisecond

// SetWriteDeadline shortens the five seconds that TLS allows its last message.
func (s *socket) SetWriteDeadline(deadline time.Time) error {
	if s.closing {
		deadline = time.Now().Add(farewellTimeout)
	}
	return s.Conn.SetWriteDeadline(deadline)
}
