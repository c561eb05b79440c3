package egress

import (
	"errors"
	"net"
	"os"
	"sync"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/model/limit"
)

// An exchange is a handshake, or a request and its answer. Each lets the host send a little for nothing.
// More is charged to the partner's share of the CPU, and only a few of its connections at a time may hold more in memory.

const (
	freeBytes = 16 << 10
	// freeReads also covers the frames of HTTP/2. A request gets one more for each bytesPerFreeRead of its body, which the host acknowledges.
	freeReads        = 16
	bytesPerFreeRead = 4 << 10
	// readCost is charged for each further read or frame, and for each further KiB.
	readCost = 25 * time.Microsecond
	// maxLargeAnswers is how many of a partner's connections may be reading beyond freeBytes.
	maxLargeAnswers = 64
)

var errUnasked = errors.New("the host sends data that no request has asked for")

// meter counts what a host sends on one connection. One goroutine reads, and any may call the other methods.
type meter struct {
	owner *account
	// changed wakes the reader from a wait that may no longer be needed.
	changed chan struct{}

	mutex sync.Mutex
	// exchanges are those under way. bytes and reads have come since the last one ended.
	exchanges, bytes, reads int
	// mostBytes is the most that bytes has been. The buffers of TLS have grown with it.
	mostBytes int
	// large says that it has an entry in owner.largeAnswers.
	large, closed      bool
	resumeAt, deadline time.Time
}

func (m *meter) begin(bodyBytes int) {
	m.mutex.Lock()
	defer m.mutex.Unlock()
	m.exchanges++
	m.reads -= bodyBytes / bytesPerFreeRead
}

func (m *meter) end() {
	m.mutex.Lock()
	defer m.mutex.Unlock()
	m.exchanges--
	m.reset()
}

func (m *meter) close() {
	m.mutex.Lock()
	defer m.mutex.Unlock()
	m.closed = true
	m.reset()
}

func (m *meter) reset() {
	if m.large {
		<-m.owner.largeAnswers
	}
	m.bytes, m.reads, m.large, m.resumeAt = 0, 0, false, time.Time{}
	select {
	case m.changed <- struct{}{}:
	default:
	}
}

func (m *meter) setDeadline(deadline time.Time) {
	m.mutex.Lock()
	defer m.mutex.Unlock()
	m.deadline = deadline
}

func (m *meter) currentDeadline() time.Time {
	m.mutex.Lock()
	defer m.mutex.Unlock()
	return m.deadline
}

// bufferWeight is what the connection weighs more while it is idle, for the largest record that it may have read.
func (m *meter) bufferWeight() int {
	m.mutex.Lock()
	defer m.mutex.Unlock()
	return min(m.mostBytes/bytesPerWeight, 1)
}

func (m *meter) beyondFreeBytes() bool { return m.bytes > freeBytes*max(m.exchanges, 1) }

// count notes a read of size bytes, or with 0 a frame.
func (m *meter) count(size int) {
	m.mutex.Lock()
	defer m.mutex.Unlock()
	m.bytes += size
	m.reads++
	m.mostBytes = max(m.mostBytes, m.bytes)
	if m.beyondFreeBytes() || m.reads > freeReads*max(m.exchanges, 1) {
		m.resumeAt = m.owner.charge(readCost * time.Duration(1+size>>10))
	}
}

// admit returns once the connection may read on.
func (m *meter) admit() error {
	for {
		m.mutex.Lock()
		closed, idle, needsRoom := m.closed, m.exchanges == 0, !m.large && m.beyondFreeBytes()
		resumeAt, deadline := m.resumeAt, m.deadline
		m.mutex.Unlock()
		switch {
		case closed:
			return net.ErrClosed
		case !needsRoom && (resumeAt.IsZero() || time.Until(resumeAt) <= 0):
			return nil
		case needsRoom && idle:
			return errUnasked
		case !deadline.IsZero() && time.Until(deadline) <= 0:
			return os.ErrDeadlineExceeded
		case needsRoom:
			m.awaitRoom(deadline)
		default:
			m.owner.reached(limit.ConnectionCPU)
			select {
			case <-time.After(time.Until(resumeAt)):
			case <-at(deadline):
			case <-m.changed:
			}
		}
	}
}

func (m *meter) awaitRoom(deadline time.Time) {
	if len(m.owner.largeAnswers) == maxLargeAnswers {
		m.owner.reached(limit.LargeAnswers)
	}
	select {
	case m.owner.largeAnswers <- struct{}{}:
	case <-at(deadline):
		return
	case <-m.changed:
		return
	}
	m.mutex.Lock()
	defer m.mutex.Unlock()
	// The exchange may have ended just now, and then nothing else would give the entry back.
	m.large = m.beyondFreeBytes()
	if !m.large {
		<-m.owner.largeAnswers
	}
}

// at never fires for the zero time.
func at(deadline time.Time) <-chan time.Time {
	if deadline.IsZero() {
		return nil
	}
	return time.After(time.Until(deadline))
}
