package history

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"strings"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"
	"golang.org/x/sync/errgroup"

	"github.com/waybill-hq/waybill/pkg/internal/base/wait"
	"github.com/waybill-hq/waybill/pkg/internal/store/kafka"
	"github.com/waybill-hq/waybill/pkg/internal/store/names"
)

const (
	// gather lets a delivery and its outcome come in one fetch, and be written once.
	gather       = 100 * time.Millisecond
	lagInterval  = 2 * time.Second
	askTimeout   = 2 * time.Second
	expiryPeriod = time.Hour
)

// Feeder reads the topics into a store. It belongs to no consumer group, since every api process needs everything.
type Feeder struct {
	Store   *Store
	Cluster kafka.Cluster
	Admin   *kadm.Client
	Lag     prometheus.Gauge

	mutex     sync.Mutex
	positions map[Log]int64
	changed   chan struct{}
	ends      sharedEnds
}

// nextWrite returns a channel that is closed at the next write.
func (f *Feeder) nextWrite() <-chan struct{} {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	if f.changed == nil {
		f.changed = make(chan struct{})
	}
	return f.changed
}

func (f *Feeder) publish(logs map[Log]*progress) {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	f.positions = map[Log]int64{}
	for log, read := range logs {
		f.positions[log] = read.Next
	}
	if f.changed != nil {
		close(f.changed)
		f.changed = nil
	}
}

func (f *Feeder) behind(ends map[Log]int64) (records int64) {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	for log, end := range ends {
		records += max(0, end-f.positions[log])
	}
	return records
}

// CatchUp waits, for at most patience, until the store has all that Kafka had when it was called.
// It returns how many of those records are still missing.
func (f *Feeder) CatchUp(ctx context.Context, patience time.Duration) (int64, error) {
	ends, err := f.ends.get(func() (map[Log]int64, error) {
		// Others wait for the answer, so it must not end with this caller.
		return f.offsets(context.WithoutCancel(ctx), f.Admin.ListEndOffsets)
	})
	if err != nil {
		return 0, err
	}
	for deadline := time.After(patience); ; {
		changed := f.nextWrite()
		missing := f.behind(ends)
		if missing == 0 {
			return 0, nil
		}
		select {
		case <-changed:
		case <-deadline:
			return missing, nil
		case <-ctx.Done():
			return missing, ctx.Err()
		}
	}
}

func (f *Feeder) offsets(ctx context.Context, list func(context.Context, ...string) (kadm.ListedOffsets, error)) (map[Log]int64, error) {
	ctx, cancel := context.WithTimeout(ctx, askTimeout)
	defer cancel()
	listed, err := list(ctx, f.topics()...)
	if err = errors.Join(err, listed.Error()); err != nil {
		return nil, fmt.Errorf("reading Kafka's offsets: %w", err)
	}
	offsets := map[Log]int64{}
	listed.Each(func(each kadm.ListedOffset) { offsets[f.logOf(each.Topic, each.Partition)] = each.Offset })
	return offsets, nil
}

func (f *Feeder) topics() []string {
	prefix := f.Cluster.Prefix
	return []string{prefix.Topic(names.Deliveries), prefix.Topic(names.Outcomes), prefix.Topic(names.DeadLetters)}
}

func (f *Feeder) logOf(topic string, partition int32) Log {
	return Log{strings.TrimPrefix(topic, f.Cluster.Prefix.Topic("")), partition}
}

// Run feeds the store and expires its old rows, until ctx ends or something fails.
func (f *Feeder) Run(ctx context.Context) error {
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { return f.feed(ctx) })
	group.Go(func() error {
		for pause := time.Minute; wait.For(ctx, pause); pause = expiryPeriod {
			if err := f.Store.Expire(ctx, time.Now().Add(-Retention)); err != nil {
				return fmt.Errorf("expiring the history: %w", err)
			}
		}
		return nil
	})
	return group.Wait()
}

func (f *Feeder) feed(ctx context.Context) error {
	current, err := f.startReading(ctx)
	if err != nil {
		return err
	}
	defer current.client.Close()
	for nextCheck := time.Now(); ctx.Err() == nil; {
		if err := f.Store.disk.checkRoom(leastFreeBytes); err != nil {
			return err
		}
		if now := time.Now(); !now.Before(nextCheck) {
			nextCheck = now.Add(lagInterval)
			current.checkEnds(ctx)
			for _, log := range current.logs {
				log.watermarks.Expire(now)
			}
		}
		if err := current.step(ctx); err != nil {
			return err
		}
	}
	return nil
}

func (f *Feeder) startReading(ctx context.Context) (*reading, error) {
	logs, err := f.Store.loadProgress()
	if err != nil {
		return nil, err
	}
	leastBytes, pollWait := int32(4<<20), kafka.PollWait(ctx, f.Admin, gather, f.topics()...)
	if pollWait != gather {
		// So long a wait must end with the first record. The feed then pauses by itself.
		leastBytes = 1
	}
	client, err := f.Cluster.Client(
		kgo.ConsumePartitions(map[string]map[int32]kgo.Offset{}), kgo.KeepControlRecords(), kgo.ConsumeResetOffset(kgo.NoResetOffset()),
		kgo.FetchMaxWait(pollWait), kgo.FetchMinBytes(leastBytes), kgo.FetchMaxBytes(16<<20), kgo.FetchMaxPartitionBytes(2<<20), kafka.Recycling(),
	)
	if err != nil {
		return nil, err
	}
	current := &reading{Feeder: f, client: client, pauses: leastBytes == 1, logs: map[Log]*progress{}, stored: maps.Clone(logs), held: map[Log][]heldOutcome{}}
	if err := current.addPartitions(ctx); err != nil {
		client.Close()
		return nil, err
	}
	return current, nil
}
