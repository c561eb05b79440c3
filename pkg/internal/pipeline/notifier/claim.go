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
	//go:embed scripts/next.lua
	nextSource string
	//go:embed scripts/claim.lua
	claimSource string
	//go:embed scripts/settle.lua
	settleSource string

	nextScript   = redis.NewScript(clockSource + nextSource)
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

// next returns the queue that is due first, and the time until then. With none, it returns a wait of limit.
func (o outbox) next(ctx context.Context, limit time.Duration) (queue, time.Duration, error) {
	reply, err := nextScript.Run(ctx, o.client, []string{o.key("schedule")}).Slice()
	if err != nil || len(reply) == 0 {
		return "", limit, outboxError(err)
	}
	return queue(reply[0].(string)), min(time.Duration(reply[1].(int64))*time.Millisecond, limit), nil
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
