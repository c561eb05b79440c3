package replay

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/model/filter"
	"github.com/waybill-hq/waybill/pkg/internal/pipeline/intake"
	"github.com/waybill-hq/waybill/pkg/internal/store/kafka"
	"github.com/waybill-hq/waybill/pkg/internal/store/redisops"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
)

const (
	fillEvents = 2000
	fillBytes  = 8 << 20
	// fillTime ends a page well within its turn, and keeps the progress moving.
	fillTime    = time.Second
	fillTimeout = time.Minute
)

// runBackfills is apart from the replays, so that one that waits for the Schema Registry delays none of them.
func (s *Service) runBackfills(ctx context.Context) error {
	client, err := s.Reader()
	if err != nil {
		return err
	}
	for {
		running, err := s.runningBackfills(ctx)
		pause := idlePause
		for _, id := range running {
			err = errors.Join(err, s.inTurn(ctx, id, func() error {
				worked, err := s.fillTurn(ctx, client, id)
				if worked {
					pause = 0
				}
				return err
			}))
		}
		if err != nil {
			return err
		}
		select {
		case <-ctx.Done():
			return nil
		case <-s.backfillNudges:
		case <-time.After(pause):
		}
	}
}

// fillTurn puts a page's failure in the job, where the operator sees it, and tries again at the next turn.
func (s *Service) fillTurn(ctx context.Context, client *kgo.Client, id string) (worked bool, _ error) {
	before, err := s.Backfill(ctx, id)
	if before == nil || !before.FinishedAt.IsZero() {
		return false, err
	}
	cancelled, err := s.redis.Exists(ctx, s.key("cancel:"+id)).Result()
	if err = errors.Join(err, s.registry.Sync(ctx)); err != nil {
		return false, err
	}
	job, target := *before, s.registry.Target(before.Endpoint)
	job.Cursors, job.Waiting = slices.Clone(job.Cursors), ""
	job.Cancelled = cancelled > 0 || target == nil || target.Deleted
	if !job.Cancelled {
		limited, cancel := context.WithTimeout(ctx, fillTimeout)
		defer cancel()
		current := page{Service: s, job: &job, target: target, taken: map[ids.Delivery]bool{}}
		if err := current.run(limited, client); err != nil {
			before.Waiting = err.Error()
			return false, s.saveBackfill(ctx, before)
		}
	}
	if job.Cancelled || job.Scanned == job.Total {
		job.FinishedAt = time.Now().UTC().Truncate(time.Millisecond)
	}
	return true, s.saveBackfill(ctx, &job)
}

// page is one turn's work on a backfill.
type page struct {
	*Service
	job    *Backfill
	target *registry.Target
	// taken has this page's deliveries, which the history cannot know yet.
	taken   map[ids.Delivery]bool
	records []*kgo.Record
	bytes   int
}

func (p *page) run(ctx context.Context, client *kgo.Client) error {
	if err := p.fannedOut(ctx, p.job); err != nil {
		return err
	}
	if share, err := redisops.MemoryShare(ctx, p.redis); err != nil {
		return err
	} else if share > redisops.FullShare && !p.job.DryRun {
		return fmt.Errorf("%.0f%% of Redis's maxmemory is in use, and the ledger needs the rest", 100*share)
	}
	if behind, err := p.history.CatchUp(ctx, historyPatience); err != nil {
		return err
	} else if behind > 0 {
		return fmt.Errorf("the history is %d records behind Kafka", behind)
	}
	stream := merge{job: p.job, fetch: func(ctx context.Context, at Cursor) (kafka.Stretch, error) {
		return kafka.Fetch(ctx, client, at.Topic, at.Partition, at.Next)
	}}
	decoder := intake.Decoder{Inputs: p.Inputs, SchemaRegistry: p.SchemaRegistry, EventTypes: p.registry.EventTypes}
	var ends time.Time
	for len(p.records) < fillEvents && p.bytes < fillBytes && (ends.IsZero() || time.Now().Before(ends)) {
		source, err := stream.next(ctx)
		if err != nil {
			return err
		}
		if source == nil {
			break
		}
		// The first record costs a fetch from every partition, which must not use up the page.
		if ends.IsZero() {
			ends = time.Now().Add(fillTime)
		}
		if err := p.consider(ctx, &decoder, source); err != nil {
			return err
		}
	}
	if len(p.records) == 0 {
		return nil
	}
	return p.write(ctx, "", p.records)
}

// consider reads a record as fan-out does. The delivery's watermark is its place in the stream,
// so the sender drops what is written again after a crash.
func (p *page) consider(ctx context.Context, decoder *intake.Decoder, source *kgo.Record) error {
	job := p.job
	if decoder.Ignores(source) || source.Timestamp.Before(job.Since) || !job.Until.IsZero() && !source.Timestamp.Before(job.Until) {
		return nil
	}
	if !p.registry.Tenure(p.target.PartnerID).Covers(source.Timestamp) {
		// It was published for an earlier partner with the same id.
		return nil
	}
	if err := decoder.Resolve(ctx, source); err != nil {
		return err
	}
	published, err := decoder.Decode(source)
	switch {
	case errors.Is(err, intake.ErrUnmapped), published.PartnerID != "" && published.PartnerID != p.target.PartnerID:
		return nil
	case err != nil || p.registry.EventType(published.Type).Complete(&published) != nil:
		job.Invalid++
		return nil //nolint:nilerr // Fan-out has dead-lettered it, and the job counts it.
	}
	// A filter that fails accepts, as in fan-out.
	if decision, _ := p.target.Wants(filter.NewSubject(&published)); decision != filter.Wanted {
		job.Unwanted++
		return nil
	}
	id := ids.DeliveryOf(p.target.ID, published.ID)
	row, errRow := p.history.Store.Delivery(p.target.ID, id)
	dropped, errDropped := p.history.Store.WasDuplicate(published.PartnerID, published.ID, source)
	switch {
	case errRow != nil || errDropped != nil:
		return errors.Join(errRow, errDropped)
	case dropped || p.taken[id]:
		job.Duplicates++
		return nil
	case row != nil:
		job.AlreadyHad++
		return nil
	}
	p.taken[id], job.Queued = true, job.Queued+1
	if !job.DryRun {
		made := &delivery.Delivery{
			ID: id, Endpoint: p.target.ID, Event: published, CreatedAt: time.Now().Truncate(time.Millisecond), Traceparent: intake.TraceparentOf(source, &published),
		}
		written := p.address(p.target, made, delivery.Origin{ID: job.ID, Partition: delivery.Resent, Offset: job.Scanned})
		p.records, p.bytes = append(p.records, written), p.bytes+len(written.Value)
	}
	return nil
}
