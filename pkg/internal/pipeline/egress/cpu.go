package egress

import (
	"context"
	"runtime"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/waybill-hq/waybill/pkg/internal/base/wait"
	"github.com/waybill-hq/waybill/pkg/internal/model/limit"
)

// A handshake is a few steps of computing, with waits for the host between them. Only the steps take turns, so a host that
// hangs holds nothing. Each is charged by the CPU time that it took, which covers large keys and long chains alike.

const (
	// While other partners send too, one may use 1/sharesOfCPU of the cores.
	sharesOfCPU = 8
	// savedFor is for how long an unused share adds up, so that a burst of new connections does not wait.
	savedFor = 50 * time.Millisecond
	// aloneAfter is how long a partner's requests must have been the only ones before it may use all cores.
	aloneAfter = 2 * time.Second
	// dialCost is charged for opening and closing a socket.
	dialCost = 100 * time.Microsecond
)

// stepsPerPartner leaves half of the cores to the work that is not a handshake.
func stepsPerPartner(cores int) int { return max(cores/2, 1) }

// noteRequest keeps track of whether a partner is alone.
func (a *account) noteRequest(now time.Time) {
	if a.shared.latest.Load() == a {
		return
	}
	previous := a.shared.latest.Swap(a)
	if previous != nil {
		a.shared.switched.Store(now.UnixNano())
	}
}

// charge returns when the partner's share will have covered the cost.
func (a *account) charge(cost time.Duration) time.Time {
	now := time.Now()
	if a.shared.latest.Load() != a || now.UnixNano()-a.shared.switched.Load() < int64(aloneAfter) {
		cost *= sharesOfCPU
	}
	a.mutex.Lock()
	defer a.mutex.Unlock()
	if oldest := now.Add(-savedFor); a.paidUntil.Before(oldest) {
		a.paidUntil = oldest
	}
	a.paidUntil = a.paidUntil.Add(cost / time.Duration(a.shared.cores))
	return a.paidUntil
}

// awaitOwnTurn waits behind the partner's other handshakes, and for its debt. After success the caller must release a.computing.
func (a *account) awaitOwnTurn(ctx context.Context) error {
	if err := acquire(ctx, a.computing); err != nil {
		a.reached(limit.ConnectionCPU)
		return err
	}
	if debt := time.Until(a.charge(0)); debt > 0 {
		a.reached(limit.ConnectionCPU)
		if !wait.For(ctx, debt) {
			a.computing.Release(1)
			return ctx.Err()
		}
	}
	return nil
}

// awaitStart keeps a partner from beginning more connections than it can finish. It returns errBusy when patient ends.
func (a *account) awaitStart(patient context.Context) error {
	if acquire(patient, a.starting) != nil {
		a.reached(limit.ConnectionCPU)
		return errBusy
	}
	defer a.starting.Release(1)
	if a.awaitOwnTurn(patient) != nil {
		return errBusy
	}
	a.charge(dialCost)
	a.computing.Release(1)
	return nil
}

// acquire takes what is free even if ctx has ended.
func acquire(ctx context.Context, from *semaphore.Weighted) error {
	if from.TryAcquire(1) {
		return nil
	}
	return from.Acquire(ctx, 1)
}

// steps is the turns of one handshake. It belongs to the goroutine that shakes hands.
type steps struct {
	ctx   context.Context
	owner *account
	// During a step the goroutine keeps its thread, whose time was at began.
	computing bool
	began     time.Duration
	// behindOthers says that time ran out while other partners had the turn.
	behindOthers bool
}

func (s *steps) begin() error {
	if err := s.ctx.Err(); err != nil {
		return err
	}
	if err := s.owner.awaitOwnTurn(s.ctx); err != nil {
		return err
	}
	if err := s.owner.shared.computing.Acquire(s.ctx, s.owner.partnerID); err != nil {
		s.owner.computing.Release(1)
		s.behindOthers = true
		return err
	}
	runtime.LockOSThread()
	s.computing, s.began = true, threadTime()
	return nil
}

// end does nothing between steps.
func (s *steps) end() {
	if !s.computing {
		return
	}
	used := threadTime() - s.began
	runtime.UnlockOSThread()
	s.computing = false
	s.owner.charge(used)
	s.owner.shared.computing.Release(s.owner.partnerID)
	s.owner.computing.Release(1)
}

// around gives up the turn for a read or a write that may wait for the host.
func (s *steps) around(transfer func([]byte) (int, error), buffer []byte) (int, error) {
	s.end()
	size, err := transfer(buffer)
	if err == nil {
		err = s.begin()
	}
	if err != nil {
		// TLS must not go on to compute without a turn.
		return 0, err
	}
	return size, nil
}
