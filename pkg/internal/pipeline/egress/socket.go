package egress

import (
	"context"
	"fmt"
	"net"
	"os"
	"sync"
	"sync/atomic"
	"syscall"
	"time"
)

const (
	// maxHandshakeBytes leaves room for a long chain, and for the longest list of authorities that TLS can carry.
	maxHandshakeBytes = 96 << 10
	farewellTimeout   = 10 * time.Millisecond
)

var errHugeHandshake = fmt.Errorf("the TLS handshake is larger than %d KiB", maxHandshakeBytes>>10)

// socket lies under TLS. It charges what passes to the partner, and can be made not to wait.
type socket struct {
	net.Conn
	raw   syscall.RawConn
	meter meter
	// steps is set during a handshake, in which the host has sent handshakeBytes.
	steps          *steps
	handshakeBytes int
	// request is set during an exchange in HTTP/1.1, and endSteps during a renegotiation within it.
	request  context.Context
	endSteps context.CancelFunc
	// established says that the first handshake is over.
	established, peeking bool
	closing              atomic.Bool

	mutex sync.Mutex
	// weight is what it has taken of the partner's connections, and 0 once it is closed.
	weight int
}

// newSocket takes over the weight of 1 that the dial has taken.
func newSocket(plain net.Conn, owner *account) *socket {
	made := &socket{Conn: plain, weight: 1, meter: meter{owner: owner, changed: make(chan struct{}, 1)}}
	if system, direct := plain.(syscall.Conn); direct {
		made.raw, _ = system.SyscallConn() // Without it, only what TLS has buffered can be seen.
	}
	return made
}

// grow returns false if the partner has no room for the added weight.
func (s *socket) grow(weight int) bool {
	if weight == 0 {
		return true
	}
	if !s.meter.owner.take(weight) {
		return false
	}
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if s.weight == 0 {
		s.meter.owner.giveBack(weight)
	} else {
		s.weight += weight
	}
	return true
}

func (s *socket) idleWeight() int {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	return s.weight + s.meter.bufferWeight()
}

// Close may be called more than once, from any goroutine.
func (s *socket) Close() error {
	err := s.Conn.Close()
	s.meter.close()
	s.mutex.Lock()
	defer s.mutex.Unlock()
	s.meter.owner.giveBack(s.weight)
	s.weight = 0
	return err
}

// Read gives a timeout when it is peeking and nothing is there. TLS takes that as passing.
func (s *socket) Read(buffer []byte) (int, error) {
	switch {
	case s.steps != nil && s.handshakeBytes > maxHandshakeBytes:
		return 0, errHugeHandshake
	case s.steps != nil:
		size, err := s.steps.around(s.readMetered, buffer)
		s.handshakeBytes += size
		return size, err
	case !s.peeking:
		return s.readMetered(buffer)
	case s.raw == nil:
		return 0, os.ErrDeadlineExceeded
	}
	return readNow(s.raw, buffer)
}

func (s *socket) readMetered(buffer []byte) (int, error) {
	if err := s.meter.admit(); err != nil {
		return 0, err
	}
	size, err := s.Conn.Read(buffer)
	s.meter.count(size)
	return size, err
}

// Write gets whole records. Those of a large body come from a goroutine of their own, which must not look at steps.
func (s *socket) Write(records []byte) (int, error) {
	switch kind := records[0]; {
	case kind == applicationRecord && s.established:
		return s.Conn.Write(records)
	case s.endSteps != nil:
		return s.finishRenegotiation(records)
	case s.steps != nil:
		return s.steps.around(s.Conn.Write, records)
	case kind == handshakeRecord:
		return s.beginRenegotiation(records)
	}
	return s.Conn.Write(records)
}

func (s *socket) SetDeadline(deadline time.Time) error {
	s.meter.setDeadline(deadline)
	return s.Conn.SetDeadline(deadline)
}

func (s *socket) SetReadDeadline(deadline time.Time) error {
	s.meter.setDeadline(deadline)
	return s.Conn.SetReadDeadline(deadline)
}

// SetWriteDeadline shortens the five seconds that TLS allows its last message.
func (s *socket) SetWriteDeadline(deadline time.Time) error {
	if s.closing.Load() {
		deadline = time.Now().Add(farewellTimeout)
	}
	return s.Conn.SetWriteDeadline(deadline)
}
