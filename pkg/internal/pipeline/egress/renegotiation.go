package egress

import (
	"context"
	"errors"
)

// Under TLS 1.2, Apache and IIS read a request and then shake hands again, if its path needs a client certificate. crypto/tls
// does that inside a read, and tells no one. But it must take turns and be charged like any handshake. So the socket goes
// by the type of each record that is written, which TLS 1.2 leaves in the clear. A renegotiation has two writes of handshake
// records: the hello, and the certificate with all that follows it. All the computing that a host can cause lies between them.

// These are the first bytes of TLS records.
const handshakeRecord, applicationRecord = 22, 23

var (
	errRenegotiation = errors.New("it asked to renegotiate TLS, which is allowed only during a request in HTTP/1.1")
	errNoRoom        = errors.New("its renegotiation of TLS needs more than is left of the partner's connections")
)

// beginRenegotiation writes the hello. The next read then takes a turn.
func (s *socket) beginRenegotiation(hello []byte) (int, error) {
	if s.request == nil {
		return 0, errRenegotiation
	}
	s.meter.owner.charge(dialCost)
	ctx, cancel := context.WithDeadline(s.request, s.meter.currentDeadline())
	s.steps, s.endSteps, s.handshakeBytes = &steps{ctx: ctx, owner: s.meter.owner}, cancel, 0
	return s.Conn.Write(hello)
}

// finishRenegotiation writes the last records of the handshake.
func (s *socket) finishRenegotiation(records []byte) (int, error) {
	s.endRenegotiation()
	// This is not errBusy, which would use no attempt although the host has the request.
	if !s.grow(s.handshakeBytes / bytesPerWeight) {
		return 0, errNoRoom
	}
	return s.Conn.Write(records)
}

// endRenegotiation gives back the turn, if a renegotiation has one. Only the goroutine that reads may call it.
func (s *socket) endRenegotiation() {
	if s.endSteps != nil {
		s.steps.end()
		s.endSteps()
		s.steps, s.endSteps = nil, nil
	}
}

// Read leaves no turn taken by a renegotiation that failed halfway.
func (c *connection) Read(buffer []byte) (int, error) {
	size, err := c.Conn.Read(buffer)
	c.socket.endRenegotiation()
	return size, err
}
