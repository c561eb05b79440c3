package notifier

import (
	"context"
	"crypto/rand"
	_ "embed"
	"errors"
	"time"

	"github.com/redis/go-redis/v9"
)

// lease is how long a crashed process keeps a queue. It must outlast a try.
const lease = 2 * sendTimeout

var (
	//go:embed scripts/due.lua
	dueSource string
	//go:embed scripts/claim.lua
	claimSource string
	//go:embed scripts/settle.lua
	settleSource string

	dueScript    = redis.NewScript(clockSource + dueSource)
	claimScript  = redis.NewScript(clockSource + claimSource)
	settleScript = redis.NewScript(clockSource + settleSource)
)

// claim is the sole right, for one lease, to send a queue's first notice.
type claim struct {
	queue  queue
	token  string
	notice []byte
	// deferrals counts the recipient's temporary refusals in a row.
	deferrals int64
}

// settlement is what becomes of a claimed notice.
type settlement struct {
	finished  bool
	deferrals int64
	// rest is how long the queue is left alone.
	rest time.Duration
}

// duePage is about how many names one command reads from the schedule.
const duePage = 1000

// page is the queues that have come due in a stretch of time. Every write to the schedule gives a queue a time
// that has not passed yet, so one page after another shows each queue whenever it comes due, whichever process wrote it.
type page struct {
	queues []queue
	// next is where the following page starts, in Redis's milliseconds, and wait is how long that will be empty unless something is added.
	next int64
	wait time.Duration
}

func (o outbox) dueSince(ctx context.Context, from int64) (page, error) {
	reply, err := dueScript.Run(ctx, o.client, []string{o.key("schedule")}, from, duePage).Slice()
	if err != nil {
		return page{}, outboxError(err)
	}
	read := page{next: reply[0].(int64), wait: time.Duration(reply[1].(int64)) * time.Millisecond}
	if read.wait < 0 {
		read.wait = never
	}
	for _, name := range reply[2].([]any) {
		read.queues = append(read.queues, queue(name.(string)))
	}
	return read, nil
}

// claim returns nil if another process came first, or the queue has nothing to send.
func (o outbox) claim(ctx context.Context, due queue) (*claim, error) {
	token := rand.Text()
	reply, err := claimScript.Run(ctx, o.client, o.claimKeys(due), string(due), token, lease.Milliseconds()).Slice()
	if errors.Is(err, redis.Nil) {
		return nil, nil
	} else if err != nil {
		return nil, outboxError(err)
	}
	return &claim{queue: due, token: token, notice: []byte(reply[0].(string)), deferrals: reply[1].(int64)}, nil
}

// settle ends a claim. It does nothing if the claim has ended already, or has passed to another process.
func (o outbox) settle(ctx context.Context, held *claim, decided settlement) error {
	return outboxError(settleScript.Run(ctx, o.client, o.claimKeys(held.queue),
		string(held.queue), held.token, decided.finished, decided.deferrals, decided.rest.Milliseconds()).Err())
}

func (o outbox) claimKeys(of queue) []string {
	return []string{o.key("schedule"), o.key("waiting"), o.queueKey("claim", of), o.queueKey("notices", of), o.queueKey("tally", of)}
}
