package fanout

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"time"

	"github.com/cespare/xxhash/v2"
	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/waybill-hq/waybill/pkg/internal/store/dedupe"
	"github.com/waybill-hq/waybill/pkg/internal/store/kafka"
)

// recheckAfter is a pause in an input that is long enough for its topic to have been made anew.
const recheckAfter = time.Second

var noTopicID [16]byte

// anchors gives each input partition the id that its deliveries carry as their origin. The sender drops a delivery
// whose position it has seen under that id. So the id must change whenever an offset comes to mean another record.
//
// A topic's id does that for a topic that is made anew, and the leader's epoch for one that is truncated. Some brokers
// have neither, and a cluster that is restored from its disks keeps both. So before a partition is read on, its anchor is looked up in Kafka.
type anchors struct {
	store dedupe.Store
	// client reads single records.
	client *kgo.Client
}

// lostAnchor is the failure of a round whose partition is no longer the log that was read before.
type lostAnchor struct{ *portion }

func (l *lostAnchor) Error() string {
	return fmt.Sprintf("%s partition %d no longer has the record that was read at offset %d, so it was recreated or has lost records; "+
		"it will be read again from its start, and only events within the dedupe window are kept from being sent twice", l.Topic, l.Partition, l.anchor.Offset)
}

// check gives a portion its anchor, and returns nil if its records may be handled. A *lostAnchor is for startOver.
func (a *anchors) check(ctx context.Context, read *portion) (err error) {
	doubted := read.anchor == nil || read.topicID == noTopicID && read.afterPause
	if read.anchor == nil {
		loaded, err := a.load(ctx, read.stretch)
		if err != nil {
			return err
		}
		read.anchor = &loaded
	}
	anchor, first := read.anchor, read.records[0]
	// Within one log, epochs never fall.
	intact := anchor.Offset < 0 || first.Offset <= anchor.Offset || first.LeaderEpoch >= anchor.Epoch
	if intact && doubted && anchor.Offset >= 0 {
		if intact, err = a.confirm(ctx, read.stretch, anchor); err != nil {
			return fmt.Errorf("checking %s partition %d against what was read before: %w", read.Topic, read.Partition, err)
		}
	}
	if !intact {
		return &lostAnchor{read}
	}
	return nil
}

// load keeps the id of an input whose broker has gained topic ids, since a new one would repeat what is read again.
func (a *anchors) load(ctx context.Context, read stretch) (dedupe.Anchor, error) {
	stored, err := a.store.Anchor(ctx, read.Input)
	switch {
	case err != nil:
		return dedupe.Anchor{}, err
	case stored != nil && (stored.TopicID == read.topicID || stored.TopicID == noTopicID || read.topicID == noTopicID):
		return *stored, nil
	}
	if trusted, err := a.store.TrustsTopicIDs(ctx); err != nil || trusted && read.topicID != noTopicID {
		return dedupe.Anchor{SourceID: read.topicID, TopicID: read.topicID, Offset: -1}, err
	}
	return a.invent(ctx, read, noTopicID)
}

// invent makes up an id that no other log has had, and stores it before any delivery can carry it.
func (a *anchors) invent(ctx context.Context, read stretch, former [16]byte) (dedupe.Anchor, error) {
	first := read.records[0]
	id := dedupe.InventID(fmt.Appendf(former[:], "%s/%d/%d/%d", read.Topic, read.Partition, first.Offset, fingerprint(first)))
	anchor := dedupe.Anchor{SourceID: id, TopicID: read.topicID, Offset: -1}
	return anchor, a.store.SaveAnchors(ctx, map[dedupe.Input]dedupe.Anchor{read.Input: anchor})
}

// confirm says whether positions still mean what they did. It drops an anchor that a new leader has cut off.
func (a *anchors) confirm(ctx context.Context, read stretch, anchor *dedupe.Anchor) (bool, error) {
	admin := kadm.NewClient(a.client)
	end, err := offsetOf(ctx, read.Input, admin.ListEndOffsets)
	if err != nil {
		return false, err
	}
	if anchor.Offset < end.Offset {
		found, err := kafka.FetchRaw(ctx, a.client, read.Topic, read.Partition, anchor.Offset, anchor.Offset)
		switch {
		case err != nil:
			return false, err
		case !found.Removed && found.Next <= anchor.Offset:
			return false, fmt.Errorf("its leader does not show offset %d", anchor.Offset)
		case len(found.Records) == 0 || found.Records[0].Offset != anchor.Offset:
			// Retention or compaction has removed it, which leaves the other offsets as they were.
			return true, nil
		case fingerprint(found.Records[0]) == anchor.Fingerprint:
			return true, nil
		}
	}
	// What a later leader writes over a lost tail has a higher epoch, and so passes the watermarks.
	truncated := read.topicID != noTopicID && read.topicID == anchor.TopicID && end.LeaderEpoch > anchor.Epoch
	if truncated {
		anchor.Offset = -1
	}
	return truncated, nil
}

// startOver arranges for a partition to be read from its start under a new id. No round and no rebalance may run beside it.
// It commits the start first. After a crash between its two steps, the old anchor fails its check again.
func (a *anchors) startOver(ctx context.Context, consumer *kafka.Consumer, lost *lostAnchor) error {
	start, err := offsetOf(ctx, lost.Input, kadm.NewClient(a.client).ListStartOffsets)
	if err == nil {
		err = consumer.Rewind(ctx, lost.Topic, lost.Partition, start.Offset)
	}
	if err == nil {
		_, err = a.invent(ctx, lost.stretch, lost.anchor.SourceID)
	}
	return errors.Join(lost, err)
}

// advance moves the anchors to the last records that a round has handled.
func (a *anchors) advance(ctx context.Context, portions []*portion) error {
	moved := map[dedupe.Input]dedupe.Anchor{}
	for _, read := range portions {
		if read.handled == 0 {
			continue
		}
		anchor, last := read.anchor, read.records[read.handled-1]
		if read.topicID != noTopicID {
			anchor.TopicID = read.topicID
		}
		if last.Offset > anchor.Offset || last.LeaderEpoch > anchor.Epoch {
			anchor.Epoch, anchor.Offset, anchor.Fingerprint = last.LeaderEpoch, last.Offset, fingerprint(last)
		}
		moved[read.Input] = *anchor
	}
	if len(moved) == 0 {
		return nil
	}
	return a.store.SaveAnchors(ctx, moved)
}

func offsetOf(ctx context.Context, input dedupe.Input, list func(context.Context, ...string) (kadm.ListedOffsets, error)) (kadm.ListedOffset, error) {
	listed, err := list(ctx, input.Topic)
	offset, found := listed.Lookup(input.Topic, input.Partition)
	if !found {
		return offset, errors.Join(errors.New("Kafka does not list its offsets"), err) //nolint:staticcheck // Kafka is a name.
	}
	return offset, offset.Err
}

// fingerprint is part of a stored format.
func fingerprint(source *kgo.Record) uint64 {
	sums := binary.BigEndian.AppendUint64(make([]byte, 0, 24), uint64(source.Timestamp.UnixMilli()))
	sums = binary.BigEndian.AppendUint64(sums, xxhash.Sum64(source.Key))
	return xxhash.Sum64(binary.BigEndian.AppendUint64(sums, xxhash.Sum64(source.Value)))
}
