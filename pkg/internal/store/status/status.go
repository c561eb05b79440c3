// Package status reads how an installation is doing, from Kafka and Redis alone, so it works while the service is down.
package status

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/store/kafka"
	"github.com/waybill-hq/waybill/pkg/internal/store/ledger"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
)

const (
	// DefaultTop is how many endpoints each list of backlogs has.
	DefaultTop = 10
	// timeout limits one reading.
	timeout = 20 * time.Second
)

// Snapshot is one reading. The JSON names are part of `waybill status --json`.
type Snapshot struct {
	At          time.Time    `json:"at"`
	Stages      []Stage      `json:"stages"`
	RetryTopics []TopicDepth `json:"retry_topics"`
	DeadLetters TopicDepth   `json:"dlq"`
	Waiting     Waiting      `json:"waiting"`
	// Problems has what could not be read. The rest is then incomplete.
	Problems []string `json:"problems"`
}

// Stage is a role that reads Kafka as a consumer group.
type Stage struct {
	// Role is fanout, sender, relay, or notifier and a channel, such as notifier.email.
	Role  string `json:"role"`
	Group string `json:"group"`
	// State is Kafka's word, such as Stable or Empty.
	State   string        `json:"state"`
	Members []GroupMember `json:"members"`
	// LagRecords counts what the stage has yet to read. For the relay, that is only what is overdue.
	LagRecords int64 `json:"lag_records"`
	// LagSeconds is how long the first of them has waited. It is nil if Kafka did not hand that record over in time.
	LagSeconds *float64 `json:"lag_seconds"`
}

// GroupMember is one process of a stage.
type GroupMember struct {
	ID         string `json:"id"`
	Host       string `json:"host"`
	Partitions int    `json:"partitions"`
}

// TopicDepth is what waits on a retry topic, or all that the DLQ still holds.
type TopicDepth struct {
	Topic   string `json:"topic"`
	Records int64  `json:"records"`
	// OldestSeconds is 0 without records, and nil if it is not known.
	OldestSeconds *float64 `json:"oldest_seconds"`
}

// Waiting is the deliveries that a sender has read and not finished.
type Waiting struct {
	Deliveries int64             `json:"deliveries"`
	Endpoints  int               `json:"endpoints"`
	Largest    []EndpointBacklog `json:"largest"`
	Oldest     []EndpointBacklog `json:"oldest"`
}

// EndpointBacklog is what waits for one endpoint.
type EndpointBacklog struct {
	EndpointID string `json:"endpoint_id"`
	PartnerID  string `json:"partner_id"`
	// Status is the endpoint's, or else unknown, unreadable or deleted.
	Status       string `json:"status"`
	StatusReason string `json:"status_reason,omitzero"`
	BreakerOpen  bool   `json:"breaker_open"`
	Deliveries   int64  `json:"deliveries"`
	// Tried counts those that have had an attempt.
	Tried         int64   `json:"tried"`
	OldestSeconds float64 `json:"oldest_seconds"`
}

// Source is where a snapshot comes from.
type Source struct {
	Cluster kafka.Cluster
	Ledger  ledger.Store
	// Registry needs no encryption key.
	Registry *registry.Registry
	// Top is DefaultTop if it is zero.
	Top int
}

// Read returns what it can. Its cost is a few requests to Kafka and one pass over the ledgers.
func (s Source) Read(ctx context.Context) Snapshot {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	snapshot := Snapshot{At: time.Now().UTC().Truncate(time.Millisecond)}
	partitions, err := s.readKafka(ctx, &snapshot)
	if err != nil {
		snapshot.Problems = append(snapshot.Problems, fmt.Sprint("Kafka: ", err))
	}
	// Redis gets time of its own, since an absent Kafka uses up all of it.
	if errors.Is(ctx.Err(), context.DeadlineExceeded) {
		ctx, cancel = context.WithTimeout(context.WithoutCancel(ctx), timeout/4)
		defer cancel()
	}
	if snapshot.Waiting, err = s.Waiting(ctx, partitions); err != nil {
		snapshot.Problems = append(snapshot.Problems, fmt.Sprint("Redis: ", err))
	}
	return snapshot
}

// ReadKafka is Read without the pass over the ledgers, so its cost does not grow with the backlog.
func (s Source) ReadKafka(ctx context.Context) (Snapshot, error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	snapshot := Snapshot{At: time.Now().UTC()}
	_, err := s.readKafka(ctx, &snapshot)
	return snapshot, err
}

// Cache shares readings among many viewers. The zero value is ready for use.
type Cache struct {
	mutex  sync.Mutex
	latest Snapshot
	until  time.Time
}

// Read keeps a reading for 2 seconds, or for four times as long as it took, up to 30 seconds.
func (c *Cache) Read(ctx context.Context, source Source) Snapshot {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	if started := time.Now(); started.After(c.until) {
		reading := source.Read(ctx)
		if ctx.Err() != nil {
			// The others must not get what one viewer's leaving cut short.
			return reading
		}
		c.latest, c.until = reading, time.Now().Add(min(max(2*time.Second, 4*time.Since(started)), 30*time.Second))
	}
	return c.latest
}

func secondsSince(moment, now time.Time) float64 {
	return max(0, now.Sub(moment).Round(time.Millisecond).Seconds())
}
