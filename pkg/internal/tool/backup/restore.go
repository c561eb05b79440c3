package backup

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kerr"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/base/secret"
	"github.com/waybill-hq/waybill/pkg/internal/base/wait"
	"github.com/waybill-hq/waybill/pkg/internal/store/dedupe"
	"github.com/waybill-hq/waybill/pkg/internal/store/kafka"
	"github.com/waybill-hq/waybill/pkg/internal/store/ledger"
	"github.com/waybill-hq/waybill/pkg/internal/store/names"
	"github.com/waybill-hq/waybill/pkg/internal/store/record"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
	"github.com/waybill-hq/waybill/pkg/internal/store/topic"
)

const maxWriteTries = 20

// Restore gives Redis what it lacks: objects from a backup, and ledgers and event ids from Kafka.
// The marker is written last, so processes wait until all is there, and an interrupted restore can be run again.
type Restore struct {
	Cluster  kafka.Cluster
	Registry *registry.Registry
	Ledger   ledger.Store
	Dedupe   dedupe.Store
	Keyring  secret.Keyring
	// Progress gets a total of 0 while the amount of work is unknown.
	Progress func(what string, done, total int64)

	DryRun bool
	// AllLedgers also rebuilds those that Redis has.
	AllLedgers bool
	// OtherKafka allows a deliveries topic that is not the backup's.
	OtherKafka bool
	// Reread is how much of its inputs fan-out reads again after a move, counted back from the latest delivery. Zero means the dedupe window.
	Reread time.Duration

	outcomesRetention time.Duration
	// moving says that the topics are not the backup's, and anonymous that their broker has no topic ids.
	moving, anonymous bool
	// move is set by a restore that has moved the installation.
	move *registry.Move
}

// Run restores from the file.
func (r *Restore) Run(ctx context.Context, file *File) (*Report, error) {
	admin, err := r.Cluster.Admin()
	if err != nil {
		return nil, err
	}
	defer admin.Close()
	stored, err := r.Registry.Snapshot(ctx)
	if err != nil {
		return nil, err
	}
	deliveries, err := r.checkKafka(ctx, admin, file, stored)
	if err != nil {
		return nil, err
	}
	added, err := missing(stored, file, r.Keyring)
	if err != nil {
		return nil, err
	}
	known := overlay(stored.Objects, added).Open(r.Keyring)
	if err := checkUsable(known, deliveries.Partitions); err != nil {
		return nil, err
	}
	r.moving, r.anonymous = stored.Lost() && !file.home().Is(deliveries.Home()), deliveries.ID == kadm.TopicID{}
	// Senders may have written back ledgers that point into the former topic.
	r.AllLedgers = r.AllLedgers || r.moving
	report := &Report{DryRun: r.DryRun, BackupCreatedAt: file.CreatedAt}
	seen, err := r.restoreLedgers(ctx, admin, known, stored.Lost(), report)
	if err != nil {
		return nil, err
	}
	return report, r.restoreRegistry(ctx, file, deliveries.Home(), seen, report)
}

func (r *Restore) checkKafka(ctx context.Context, admin *kadm.Client, file *File, stored registry.Snapshot) (topic.State, error) {
	ctx, cancel := context.WithTimeout(ctx, topic.Timeout)
	defer cancel()
	name := r.Cluster.Prefix.Topic(names.Deliveries)
	deliveries, err := topic.Check(ctx, admin, r.Cluster.Prefix)
	switch {
	case err != nil:
		return deliveries, err
	case !stored.Lost() && !stored.Home.Is(deliveries.Home()):
		return deliveries, fmt.Errorf("this Redis has an installation whose ledgers point into another topic than %s: "+
			"check WAYBILL_KAFKA_BROKERS, or restore under another WAYBILL_PREFIX", name)
	case !file.home().Is(deliveries.Home()) && !r.OtherKafka:
		return deliveries, fmt.Errorf("the backup is of an installation (prefix %.100q) whose deliveries topic is not this %s: "+
			"check WAYBILL_KAFKA_BROKERS and WAYBILL_PREFIX, or give --other-kafka to send these topics' events to the backup's partners", file.Prefix, name)
	}
	r.outcomesRetention, err = topic.RetentionOf(ctx, admin, r.Cluster.Prefix.Topic(names.Outcomes))
	return deliveries, err
}

// restoreLedgers keeps a ledger that is there. A sender that outlives the loss writes its own back, and that one is exact.
func (r *Restore) restoreLedgers(ctx context.Context, admin *kadm.Client, known *registry.Registry, lost bool, report *Report) (map[ids.Endpoint]*seenEndpoint, error) {
	if (lost || r.AllLedgers) && !r.DryRun {
		if err := r.awaitSenders(ctx, admin); err != nil {
			return nil, err
		}
	}
	spans, err := listSpans(ctx, admin, r.Cluster.Prefix.Topic(names.Deliveries))
	if err != nil {
		return nil, err
	}
	for _, number := range slices.Sorted(maps.Keys(spans)) {
		gone, err := r.Ledger.Missing(ctx, number)
		if err != nil {
			return nil, err
		}
		if gone && spans[number].end > 0 || !gone && r.AllLedgers {
			report.Rebuilt = append(report.Rebuilt, number)
		}
	}
	// After any loss all partitions are read, since the event ids of each are spread over all of Redis.
	if !lost && len(report.Rebuilt) == 0 {
		return nil, nil
	}
	scanned, err := r.scan(ctx, admin, known, spans)
	if err != nil {
		return nil, err
	}
	if err := r.restoreFanout(ctx, admin, &marker{Restore: r, known: known, scanned: scanned, positionsLost: r.moving || lost && (r.anonymous || scanned.invented)}, report); err != nil {
		return nil, err
	}
	seen := map[ids.Endpoint]*seenEndpoint{}
	for _, each := range scanned.rebuilds {
		maps.Copy(seen, each.endpoints)
	}
	for _, number := range report.Rebuilt {
		rebuilt := scanned.rebuilds[number].ledger
		report.Waiting, report.TooOld = report.Waiting+rebuilt.Pages.Len(), report.TooOld+scanned.rebuilds[number].tooOld
		if r.DryRun {
			continue
		}
		// A partition that had only just got its first record may have found an owner during the reading.
		if gone, err := r.Ledger.Missing(ctx, number); err != nil {
			return nil, err
		} else if !gone && !r.AllLedgers {
			continue
		}
		if err := r.Ledger.Replace(ctx, number, rebuilt); err != nil {
			return nil, err
		}
	}
	return seen, nil
}

// restoreFanout gives fan-out the event ids that it has seen, and after a move the place from which to look for missing deliveries.
func (r *Restore) restoreFanout(ctx context.Context, admin *kadm.Client, marks *marker, report *Report) (err error) {
	since := time.Now().Add(-r.Dedupe.Window)
	var planned rewind
	if r.moving {
		r.move = marks.scanned.move(marks.known.Move(), time.Now().UTC().Truncate(time.Millisecond))
	}
	// New topics have no delivery, and so no sign of what fan-out has done.
	if newest := marks.scanned.newest; r.moving && !newest.IsZero() {
		if planned, err = r.planRewind(ctx, admin, newest.Add(-cmp.Or(r.Reread, r.Dedupe.Window))); err != nil {
			return err
		}
		report.Reread = planned.records
		// The first record that is read again can be a producer's repeat of an event from a window before it.
		if earliest := planned.earliest.Add(-r.Dedupe.Window - record.ClockTolerance); earliest.Before(since) {
			since = earliest
		}
	}
	if r.DryRun {
		return nil
	}
	if err := r.commitRewind(ctx, admin, planned); err != nil {
		return err
	}
	return marks.mark(ctx, admin, since)
}

// awaitSenders lets the requests in flight end, so that Kafka has their outcomes. Senders leave by themselves when the registry is gone.
func (r *Restore) awaitSenders(ctx context.Context, admin *kadm.Client) error {
	ctx, cancel := context.WithTimeout(ctx, kafka.HandoverTimeout)
	defer cancel()
	group := r.Cluster.Prefix.Group(names.SenderGroup)
	for {
		described, err := admin.DescribeGroups(ctx, group)
		if err = errors.Join(err, described.Error()); errors.Is(err, kerr.GroupIDNotFound) || err == nil && len(described[group].Members) == 0 {
			return nil
		}
		r.Progress("waiting for the senders to stop", 0, 0)
		if !wait.For(ctx, 250*time.Millisecond) {
			return errors.Join(fmt.Errorf("the group %s still has members; stop the senders and try again", group), err)
		}
	}
}

func (r *Restore) restoreRegistry(ctx context.Context, file *File, home registry.Home, seen map[ids.Endpoint]*seenEndpoint, report *Report) error {
	for tries := 1; ; tries++ {
		stored, err := r.Registry.Snapshot(ctx)
		if err != nil {
			return err
		}
		added, err := missing(stored, file, r.Keyring)
		if err != nil {
			return err
		}
		later, err := sinceBackup(overlay(stored.Objects, added).Open(r.Keyring), seen, r.Keyring, time.Now().UTC().Truncate(time.Millisecond))
		if err != nil {
			return err
		}
		if r.move != nil {
			moved, err := registry.Collect(r.Keyring, func(change *registry.Change) { change.PutMove(*r.move) })
			if err != nil {
				return err
			}
			later = overlay(later, moved)
		}
		if !r.DryRun && (stored.Lost() || len(added)+len(later) > 0) {
			if err = r.Registry.RestoreAudit(ctx, file.Audit); err == nil {
				err = r.Registry.Restore(ctx, stored, overlay(added, later), home)
			}
		}
		if !errors.Is(err, registry.ErrChanged) || tries == maxWriteTries {
			report.Added = added.Count()
			report.listEndpoints(overlay(stored.Objects, added, later).Open(r.Keyring), seen)
			return err
		}
	}
}
