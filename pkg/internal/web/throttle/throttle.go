// Package throttle bounds what one partner's requests take of a process: how many are open, how many run,
// for how long, and the bytes that they hold. Partners share none of these, so none waits for another here.
package throttle

import (
	"fmt"
	"runtime"
	"sync"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"golang.org/x/sync/semaphore"
	"golang.org/x/time/rate"

	"github.com/waybill-hq/waybill/pkg/internal/model/limit"
)

// These hold for one partner in one process.
const (
	// MaxOpen counts requests from their admission to the end of their answer. It is above a key's usual burst.
	MaxOpen = 256
	// MaxLongPolls lets a partner poll each of its endpoints. They do not count as open.
	MaxLongPolls = 1000
	// MaxPages counts the portal's pages that are being made or sent. More wait.
	MaxPages = 4
	// SmallBytes is the size up to which a body or an answer is not counted, since MaxOpen bounds those well enough.
	SmallBytes = 16 << 10
	// Patience is how long a request waits for its turn, or for room, before it is refused.
	Patience = 10 * time.Second

	maxBodyBytes   = 16 << 20
	maxAnswerBytes = 16 << 20
)

// Throttle is safe for concurrent use.
type Throttle struct {
	limits   *limit.Tracker
	stopping <-chan struct{}
	// slots is how many of a partner's requests may run at once, and share is the seconds that they may run in each second.
	slots int64
	share float64

	// mutex guards partners, and the counts and the busy time of each.
	mutex    sync.Mutex
	partners map[string]*partner
	// strangers is the room for bodies that must be read to learn whose they are.
	strangers *semaphore.Weighted
	dampers   *lru.Cache[string, *rate.Limiter]
}

type partner struct {
	id              string
	open, longPolls int
	busy            busyTime
	// queue is held by the request that is next to run. The others wait for it in the order of their coming.
	queue, running         *semaphore.Weighted
	bodies, answers, pages *semaphore.Weighted
}

// New gives each partner an eighth of the process's cores, and at least a quarter of one. Closing stopping ends every Damp.
func New(limits *limit.Tracker, stopping <-chan struct{}) *Throttle {
	cores := runtime.GOMAXPROCS(0)
	dampers, _ := lru.New[string, *rate.Limiter](maxDampers) // Only a size below 1 fails it.
	return &Throttle{
		limits: limits, stopping: stopping, slots: int64(max(2, cores/2)), share: max(0.25, float64(cores)/8),
		partners: map[string]*partner{}, strangers: semaphore.NewWeighted(maxBodyBytes), dampers: dampers,
	}
}

// partner needs the mutex.
func (t *Throttle) partner(id string) *partner {
	if t.partners[id] == nil {
		t.partners[id] = &partner{
			id: id, queue: semaphore.NewWeighted(1), running: semaphore.NewWeighted(t.slots),
			bodies: semaphore.NewWeighted(maxBodyBytes), answers: semaphore.NewWeighted(maxAnswerBytes), pages: semaphore.NewWeighted(MaxPages),
		}
	}
	return t.partners[id]
}

// Admit opens a request, which the caller closes. For an operator, who has no partner, it is nil.
func (t *Throttle) Admit(partnerID string) (*Request, error) {
	if partnerID == "" {
		return nil, nil
	}
	t.mutex.Lock()
	defer t.mutex.Unlock()
	owner := t.partner(partnerID)
	if owner.open >= MaxOpen {
		return nil, t.refuse(partnerID, limit.OpenRequests, "the partner has %d requests open already", MaxOpen)
	}
	owner.open++
	owner.busy.spend(time.Now(), overhead, t.share)
	return &Request{throttle: t, owner: owner}, nil
}

// Charge counts work that has just been done for a partner against its busy time. Its next requests wait for that.
func (t *Throttle) Charge(partnerID string, began time.Time) {
	if partnerID == "" {
		return
	}
	t.mutex.Lock()
	defer t.mutex.Unlock()
	t.partner(partnerID).busy.spend(began, time.Since(began), t.share)
}

func (t *Throttle) refuse(partnerID string, name limit.Name, format string, arguments ...any) error {
	t.limits.Reached(partnerID, name)
	return &limit.ReachedError{Limit: name, Message: fmt.Sprintf(format, arguments...), RetryAfter: time.Second}
}
