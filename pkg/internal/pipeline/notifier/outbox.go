package notifier

import (
	"context"
	_ "embed"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/cespare/xxhash/v2"
	"github.com/go-json-experiment/json"
	"github.com/redis/go-redis/v9"

	"github.com/waybill-hq/waybill/pkg/internal/store/names"
	"github.com/waybill-hq/waybill/pkg/internal/store/record"
	"github.com/waybill-hq/waybill/pkg/internal/store/redisops"
)

const (
	// An alert is known again for longer than the topic keeps it, unless maxMarks later ones have displaced it.
	markLifetime = 8 * 24 * time.Hour
	maxMarks     = 100_000
)

var (
	//go:embed scripts/clock.lua
	clockSource string
	//go:embed scripts/marks.lua
	marksSource string
	//go:embed scripts/enqueue.lua
	enqueueSource string
	//go:embed scripts/tally.lua
	tallySource string

	enqueueScript = redis.NewScript(clockSource + marksSource + enqueueSource)
	tallyScript   = redis.NewScript(clockSource + marksSource + tallySource)
)

// outbox is one channel's state in Redis, shared by all processes. Its keys are in one slot:
//
//	schedule          each queue, by the time at which it is next looked at
//	waiting           the number of notices in all queues
//	marks:<audience>  the alerts taken in lately
//	notices:<queue>   its notices, oldest first
//	tally:<queue>     the dead letters since its last digest
//	claim:<queue>     who is sending its first notice, and how often that was deferred
//
// Watermarks expire, and every other key is removed when its work is done.
type outbox struct {
	client redis.UniversalClient
	prefix names.Prefix
	medium medium
}

// audience keeps a flood of dead letters from displacing the marks of partners' alerts.
type audience string

const (
	partners    audience = "partners"
	supervisors audience = "supervisors"
)

// queue is what one recipient hears of one endpoint. It keeps its order, so a recovery never overtakes its failure.
type queue string

func queueOf(who audience, endpointID, recipient string) queue {
	return queue(string(who) + "/" + endpointID + "/" + recipient)
}

func (q queue) recipient() string {
	_, rest, _ := strings.Cut(string(q), "/")
	_, recipient, _ := strings.Cut(rest, "/")
	return recipient
}

func (o outbox) key(name string) string { return o.prefix.Key("notifier."+string(o.medium), name) }

func (o outbox) queueKey(part string, of queue) string { return o.key(part + ":" + string(of)) }

// markOf adds the event to the alert's id. That id is made of offsets, which another cluster or a recreated topic uses again.
func markOf(alert record.Alert) string {
	return strconv.FormatUint(xxhash.Sum64String(alert.ID+alert.EventID), 36)
}

func (o outbox) waiting(ctx context.Context) (int64, error) {
	count, err := o.client.Get(ctx, o.key("waiting")).Int64()
	if errors.Is(err, redis.Nil) {
		return 0, nil
	}
	return count, outboxError(err)
}

type addressedAlert struct {
	record.Alert
	recipients []string
}

// enqueue adds each alert to its recipients' queues, unless it was added before.
func (o outbox) enqueue(ctx context.Context, alerts []addressedAlert) error {
	calls := make([]redisops.ScriptCall, len(alerts))
	for index, alert := range alerts {
		stored, err := json.Marshal(notice{Incident: incidentOf(alert.Alert)})
		if err != nil {
			return err
		}
		call := redisops.ScriptCall{
			Keys:      []string{o.key("marks:" + string(partners)), o.key("schedule"), o.key("waiting")},
			Arguments: []any{markLifetime.Milliseconds(), maxMarks, markOf(alert.Alert), stored},
		}
		for _, recipient := range alert.recipients {
			name := queueOf(partners, alert.EndpointID, recipient)
			call.Keys, call.Arguments = append(call.Keys, o.queueKey("notices", name)), append(call.Arguments, string(name))
		}
		calls[index] = call
	}
	_, err := redisops.RunScripts(ctx, o.client, enqueueScript, calls)
	return outboxError(err)
}

// tally counts dead letters that were not counted before. Those with the same endpoint and reason share one call.
func (o outbox) tally(ctx context.Context, letters []record.Alert, recipients []string) error {
	if len(recipients) == 0 {
		return nil
	}
	type group struct{ endpointID, reason string }
	var calls []redisops.ScriptCall
	positions := map[group]int{}
	for _, letter := range letters {
		same := group{letter.EndpointID, letter.Reason}
		position, known := positions[same]
		if !known {
			call, err := o.tallyCall(incidentOf(letter), recipients)
			if err != nil {
				return err
			}
			position, calls = len(calls), append(calls, call)
			positions[same] = position
		}
		calls[position].Arguments = append(calls[position].Arguments, markOf(letter))
	}
	_, err := redisops.RunScripts(ctx, o.client, tallyScript, calls)
	return outboxError(err)
}

func (o outbox) tallyCall(first incident, recipients []string) (redisops.ScriptCall, error) {
	stored, err := json.Marshal(first)
	call := redisops.ScriptCall{
		Keys:      []string{o.key("marks:" + string(supervisors)), o.key("schedule")},
		Arguments: []any{markLifetime.Milliseconds(), maxMarks, first.Reason, stored},
	}
	for _, recipient := range recipients {
		name := queueOf(supervisors, first.EndpointID, recipient)
		call.Keys, call.Arguments = append(call.Keys, o.queueKey("tally", name)), append(call.Arguments, string(name))
	}
	return call, err
}

func outboxError(err error) error {
	if err != nil {
		return fmt.Errorf("reaching the alerts' outbox in Redis: %w", err)
	}
	return nil
}
