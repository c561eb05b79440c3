package egress

import (
	"container/list"
	"errors"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/waybill-hq/waybill/pkg/internal/base/fair"
	"github.com/waybill-hq/waybill/pkg/internal/model/limit"
)

// Partners share four things here, and each partner has an account of its use of them:
//
//	descriptors.go  open and idle connections, and so descriptors and their buffers
//	cpu.go          the time spent on handshakes, and on reading more than an answer needs
//	meter.go        the memory of large answers
//	lookup.go       DNS look-ups
//
// No partner waits behind a receiver of another. Whatever a hanging receiver keeps is taken from its own partner's share.

// maxPatience is the longest that a request waits for its turn to connect.
const maxPatience = 2 * time.Second

// errBusy says that a request did not get its turn, so its receiver has not been tried.
var errBusy = errors.New("the request did not get its turn in time")

// Patience returns when a request must stop waiting for a turn, so that most of its time is left to the receiver.
func Patience(deadline time.Time) time.Time {
	now := time.Now()
	return now.Add(min(deadline.Sub(now)/4, maxPatience))
}

// resources is what all partners of a process share.
type resources struct {
	limits      *limit.Tracker
	descriptors descriptors
	cores       int
	// computing admits the steps of handshakes, and resolving the look-ups.
	computing, resolving *fair.Semaphore
	// latest made the latest request, and switched is when one last followed another partner's, in Unix nanoseconds.
	latest   atomic.Pointer[account]
	switched atomic.Int64
	// accounts has an *account for each partner's id. Only operators make partners, so none is ever removed.
	accounts sync.Map
}

// account is one partner's part of the resources.
type account struct {
	shared    *resources
	partnerID string

	// starting admits one new connection to the queue for computing, so handshakes that are under way come first.
	starting, computing *semaphore.Weighted
	// largeAnswers and extraDials have an entry for each that is under way.
	largeAnswers, extraDials chan struct{}

	mutex sync.Mutex
	// paidUntil is when the partner's share of the CPU will have covered what it has used.
	paidUntil time.Time
	lookups   map[string]*lookup

	// These belong to the mutex of descriptors. parked has each *parking, oldest first.
	open, idle int
	parked     list.List
}

func newResources(capacity int, limits *limit.Tracker) *resources {
	cores := runtime.GOMAXPROCS(0)
	// A look-up has two sockets, which come out of the descriptors that connections leave.
	lookups := max(capacity/12, 2)
	return &resources{
		limits: limits, cores: cores,
		descriptors: descriptors{capacity: capacity, idlers: map[*account]struct{}{}},
		computing:   fair.NewSemaphore(stepsPerPartner(cores)+1, stepsPerPartner(cores)),
		resolving:   fair.NewSemaphore(lookups, min(maxLookups, max(lookups/4, 1))),
	}
}

func (r *resources) accountOf(partnerID string) *account {
	found, known := r.accounts.Load(partnerID)
	if !known {
		found, _ = r.accounts.LoadOrStore(partnerID, &account{
			shared: r, partnerID: partnerID, lookups: map[string]*lookup{},
			starting: semaphore.NewWeighted(1), computing: semaphore.NewWeighted(int64(stepsPerPartner(r.cores))),
			largeAnswers: make(chan struct{}, maxLargeAnswers), extraDials: make(chan struct{}, maxExtraDials),
		})
	}
	return found.(*account)
}

func (a *account) reached(name limit.Name) { a.shared.limits.Reached(a.partnerID, name) }
