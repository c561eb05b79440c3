package notifier

import (
	"context"
	_ "embed"
	"errors"
	"fmt"
	"strconv"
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

	// A partner may have maxQueues for each audience, and maxNotices in each. Summaries may take maxSummaries more, which
	// is several times the contacts that a partner can have at once.
	maxQueues, maxNotices, maxSummaries = 1000, 4, 200
	// As the outbox fills, a partner may take 1/roomShares of what is free, but always has leastQueues.
	roomShares, leastQueues = 8, 20
)

var (
	//go:embed scripts/clock.lua
	clockSource string
	//go:embed scripts/marks.lua
	marksSource string
	//go:embed scripts/backlog.lua
	backlogSource string
	//go:embed scripts/enqueue.lua
	enqueueSource string
	//go:embed scripts/tally.lua
	tallySource string

	enqueueScript = redis.NewScript(clockSource + marksSource + backlogSource + enqueueSource)
	tallyScript   = redis.NewScript(clockSource + marksSource + backlogSource + tallySource)
)

// outbox is one channel's state in Redis, shared by all processes. Its keys are in one slot:
//
//	schedule          each queue, by the time at which it is next looked at
//	waiting           the number of notices in all queues
//	marks:<audience>  the alerts taken in lately
//	backlog:<party>   the names of a partner's queues for one audience
//	notices:<queue>   its notices, oldest first
//	tally:<queue>     what it has counted since its last digest or summary
//	claim:<queue>     who is sending its first notice, and how often that was deferred
//
// Marks and backlogs expire, and every other key is removed when its work is done.
type outbox struct {
	client redis.UniversalClient
	prefix names.Prefix
	medium medium
}

func (o outbox) key(name string) string { return o.prefix.Key("notifier."+string(o.medium), name) }

func (o outbox) queueKey(part string, of queue) string { return o.key(part + ":" + string(of)) }

func (o outbox) backlogKey(who audience, partnerID string) string {
	return o.key("backlog:" + string(who) + "/" + partnerID)
}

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

// overflow counts the messages about a partner that had no room.
type overflow struct {
	partnerID           string
	summarized, dropped int64
}

// enqueue adds each alert to its recipients' queues, unless it was added before.
func (o outbox) enqueue(ctx context.Context, alerts []addressedAlert) (overflows []overflow, _ error) {
	if len(alerts) == 0 {
		return nil, nil
	}
	waiting, err := o.waiting(ctx)
	if err != nil {
		return nil, err
	}
	mostQueues := min(max((maxWaiting-waiting)/roomShares/maxNotices, leastQueues), maxQueues)
	calls := make([]redisops.ScriptCall, len(alerts))
	for index, alert := range alerts {
		stored, err := json.Marshal(incidentOf(alert.Alert))
		if err != nil {
			return nil, err
		}
		call := redisops.ScriptCall{
			Keys: []string{o.key("marks:" + string(partners)), o.key("schedule"), o.backlogKey(partners, alert.PartnerID), o.key("waiting")},
			Arguments: []any{
				markLifetime.Milliseconds(), maxMarks, markOf(alert.Alert), string(alert.Kind), stored, maxNotices, mostQueues, maxQueues + maxSummaries,
			},
		}
		for _, recipient := range alert.recipients {
			name, summary := queueOf(partners, alert.EndpointID, recipient), summaryOf(partners, alert.PartnerID, recipient)
			call.Keys = append(call.Keys, o.queueKey("notices", name), o.queueKey("tally", summary))
			call.Arguments = append(call.Arguments, string(name), string(summary))
		}
		calls[index] = call
	}
	replies, err := redisops.RunScripts(ctx, o.client, enqueueScript, calls)
	if err != nil {
		return nil, outboxError(err)
	}
	for index, reply := range replies {
		counts, err := reply.Int64Slice()
		if err != nil {
			return nil, outboxError(err)
		}
		if counts[0]+counts[1] > 0 {
			overflows = append(overflows, overflow{alerts[index].PartnerID, counts[0], counts[1]})
		}
	}
	return overflows, nil
}

// tally counts dead letters that were not counted before. Those with the same endpoint and reason share one call.
func (o outbox) tally(ctx context.Context, letters []record.Alert, recipients []string) (overflows []overflow, _ error) {
	if len(recipients) == 0 {
		return nil, nil
	}
	type group struct{ endpointID, reason string }
	var calls []redisops.ScriptCall
	var partnerIDs []string
	positions := map[group]int{}
	for _, letter := range letters {
		same := group{letter.EndpointID, letter.Reason}
		position, known := positions[same]
		if !known {
			call, err := o.tallyCall(incidentOf(letter), recipients)
			if err != nil {
				return nil, err
			}
			position, calls, partnerIDs = len(calls), append(calls, call), append(partnerIDs, letter.PartnerID)
			positions[same] = position
		}
		calls[position].Arguments = append(calls[position].Arguments, markOf(letter))
	}
	replies, err := redisops.RunScripts(ctx, o.client, tallyScript, calls)
	if err != nil {
		return nil, outboxError(err)
	}
	for index, reply := range replies {
		if count := reply.Val().(int64); count > 0 {
			overflows = append(overflows, overflow{partnerID: partnerIDs[index], summarized: count})
		}
	}
	return overflows, nil
}

func (o outbox) tallyCall(first incident, recipients []string) (redisops.ScriptCall, error) {
	stored, err := json.Marshal(first)
	owner := first.PartnerID
	if first.EndpointID == "" {
		// Invalid events share one digest, and may name any partner.
		owner = ""
	}
	call := redisops.ScriptCall{
		Keys:      []string{o.key("marks:" + string(supervisors)), o.key("schedule"), o.backlogKey(supervisors, owner)},
		Arguments: []any{markLifetime.Milliseconds(), maxMarks, first.Reason, stored, maxQueues},
	}
	for _, recipient := range recipients {
		name, summary := queueOf(supervisors, first.EndpointID, recipient), summaryOf(supervisors, owner, recipient)
		call.Keys = append(call.Keys, o.queueKey("tally", name), o.queueKey("tally", summary))
		call.Arguments = append(call.Arguments, string(name), string(summary))
	}
	return call, err
}

func outboxError(err error) error {
	if err != nil {
		return fmt.Errorf("reaching the alerts' outbox in Redis: %w", err)
	}
	return nil
}
