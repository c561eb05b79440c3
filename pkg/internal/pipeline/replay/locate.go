package replay

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kerr"

	"github.com/waybill-hq/waybill/pkg/internal/base/text"
	"github.com/waybill-hq/waybill/pkg/internal/store/history"
	"github.com/waybill-hq/waybill/pkg/internal/store/names"
	"github.com/waybill-hq/waybill/pkg/internal/store/topic"
)

func (s *Service) inputTopics() []string {
	return append(s.Inputs.Topics(), s.cluster.Prefix.Topic(names.Events))
}

// locate gives a job the offsets from its start up to what Kafka has now. Later events are fan-out's.
func (s *Service) locate(ctx context.Context, job *Backfill) error {
	admin, topics := s.history.Admin, s.inputTopics()
	if err := s.checkInputs(ctx, topics); err != nil {
		return err
	}
	missing, err := topic.MissingInputs(ctx, admin, s.Inputs.Topics())
	if err != nil {
		return err
	}
	topics, job.Truncated = slices.DeleteFunc(topics, func(name string) bool { return slices.Contains(missing, name) }), len(missing) > 0
	known, err := s.knownSince(ctx, job)
	if err != nil {
		return err
	}
	starts, errStarts := admin.ListStartOffsets(ctx, topics...)
	firsts, errFirsts := admin.ListOffsetsAfterMilli(ctx, max(job.Since.UnixMilli(), 0), topics...)
	checkable, errCheckable := admin.ListOffsetsAfterMilli(ctx, max(job.Since.UnixMilli(), known.UnixMilli(), 0), topics...)
	ends, errEnds := admin.ListCommittedOffsets(ctx, topics...)
	if err := cmp.Or(errStarts, errFirsts, errCheckable, errEnds, starts.Error(), firsts.Error(), checkable.Error(), ends.Error()); err != nil {
		return fmt.Errorf("reading Kafka's offsets: %w", err)
	}
	var refusal error
	firsts.Each(func(first kadm.ListedOffset) {
		start, end := starts[first.Topic][first.Partition].Offset, ends[first.Topic][first.Partition].Offset
		job.Truncated = job.Truncated || start > 0 && first.Offset <= start
		if first.Offset < 0 || first.Offset >= end {
			return
		}
		if first.Timestamp < known.UnixMilli() && first.Offset < checkable[first.Topic][first.Partition].Offset {
			refusal = RefusalError{fmt.Sprintf("since: nothing says which events from before %s the endpoint got, so they could arrive twice; give a later time",
				text.Time(known.Truncate(time.Second)))}
		}
		job.Cursors, job.Total = append(job.Cursors, Cursor{first.Topic, first.Partition, first.Offset, end}), job.Total+end-first.Offset
	})
	slices.SortFunc(job.Cursors, func(first, second Cursor) int {
		return cmp.Or(cmp.Compare(first.Topic, second.Topic), cmp.Compare(first.Partition, second.Partition))
	})
	return refusal
}

// knownSince returns how far back any history has the endpoint's deliveries, or the zero time if it has them all.
// It leaves an hour for the job to get past what is about to expire.
func (s *Service) knownSince(ctx context.Context, job *Backfill) (time.Time, error) {
	kept, err := topic.RetentionOf(ctx, s.history.Admin, s.cluster.Prefix.Topic(names.Deliveries))
	kept = min(cmp.Or(kept, history.Retention), history.Retention)
	known := time.Now().Add(min(time.Hour, kept/2) - kept)
	if target := s.registry.Target(job.Endpoint); target != nil && target.CreatedAt.After(known) {
		known = time.Time{}
	}
	return known, err
}

// checkInputs keeps a process that lacks fan-out's file of inputs from passing over a topic in silence.
func (s *Service) checkInputs(ctx context.Context, topics []string) error {
	group := s.cluster.Prefix.Group(names.FanoutGroup)
	described, err := s.history.Admin.DescribeGroups(ctx, group)
	fanout := described[group]
	for _, name := range fanout.JoinTopics() {
		if !slices.Contains(topics, name) {
			return RefusalError{fmt.Sprintf("fan-out reads %s, which this process does not know; give the api role the same WAYBILL_INPUTS_FILE", name)}
		}
	}
	return err
}

// fannedOut returns nil once fan-out has been through all of a job's records. Until then it may still deliver one itself.
func (s *Service) fannedOut(ctx context.Context, job *Backfill) error {
	committed, err := s.history.Admin.FetchOffsets(ctx, s.cluster.Prefix.Group(names.FanoutGroup))
	if err != nil && !errors.Is(err, kerr.GroupIDNotFound) {
		return fmt.Errorf("reading fan-out's offsets: %w", err)
	}
	var unread int64
	for _, cursor := range job.Cursors {
		if !slices.Contains(s.inputTopics(), cursor.Topic) {
			return fmt.Errorf("%s is not in the WAYBILL_INPUTS_FILE of every api process", cursor.Topic)
		}
		unread += max(0, cursor.End-max(cursor.Next, committed[cursor.Topic][cursor.Partition].At))
	}
	if unread > 0 {
		return fmt.Errorf("fan-out has yet to read %d of the records", unread)
	}
	return nil
}
