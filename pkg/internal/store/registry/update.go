package registry

import (
	"context"
	"crypto/rand"
	_ "embed"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/waybill-hq/waybill/pkg/internal/model/limit"
)

const (
	// maxUpdateTries bounds the retries of an update that keeps losing to other processes.
	maxUpdateTries = 200
	// keptVersions is how far behind a process may be, and still read only what changed.
	keptVersions = 2000

	// A partner may make changesPerPeriod updates at once, and gets them back evenly over allowancePeriod.
	// So its loop needs nine days to push another's entry out of an audit log of MaxAuditEntries.
	changesPerPeriod = 10_000
	allowancePeriod  = 24 * time.Hour
)

var (
	//go:embed update.lua
	updateSource string
	updateScript = redis.NewScript(objectsSource + lineSource + updateSource)
)

// errOvertaken means that another process wrote first, or is ahead in line.
var errOvertaken = errors.New("the registry is changing too fast to write to it")

// Update is UpdateAs for an operator, or for Waybill itself.
func (r *Registry) Update(ctx context.Context, decide func(*Change) error) error {
	return r.UpdateAs(ctx, "", decide)
}

// UpdateAs calls decide on a fresh copy, and makes its writes together if nothing else has changed
// meanwhile. Otherwise it calls decide again, so any rule that decide checks holds across processes.
//
// partnerID says whose key asks, and is empty for an operator's. Partners take turns, with all operators
// as one more. A partner that has used up its allowance of changes gets a *limit.ReachedError.
func (r *Registry) UpdateAs(ctx context.Context, partnerID string, decide func(*Change) error) error {
	if err := r.updating.Acquire(ctx, partnerID); err != nil {
		return err
	}
	defer r.updating.Release(partnerID)

	err := r.tryUpdate(ctx, partnerID, decide)
	if !errors.Is(err, errOvertaken) {
		return err
	}
	defer r.leaveLine(ctx)
	for tries := 1; tries < maxUpdateTries && errors.Is(err, errOvertaken); tries++ {
		if err := r.awaitFront(ctx); err != nil {
			return err
		}
		err = r.tryUpdate(ctx, partnerID, decide)
	}
	return err
}

func (r *Registry) tryUpdate(ctx context.Context, partnerID string, decide func(*Change) error) error {
	if err := r.Sync(ctx); err != nil {
		return err
	}
	version, change := r.Version(), Change{keyring: r.keyring}
	if err := decide(&change); err != nil {
		return err
	}
	if change.err != nil || len(change.pairs) == 0 {
		return change.err
	}
	if err := r.write(ctx, partnerID, version, &change); err != nil {
		return err
	}
	// The change is made, so the caller must hear of success. The next Sync makes up for one that fails.
	_ = r.Sync(ctx)
	return nil
}

// write stores a change that was decided on the given version. If it returns errOvertaken, the process stands in line.
func (r *Registry) write(ctx context.Context, partnerID string, version int64, change *Change) error {
	entry, err := change.auditEntry()
	if err != nil {
		return err
	}
	var cost time.Duration
	if partnerID != "" {
		cost = allowancePeriod / changesPerPeriod
	}
	keys := append(r.keys(), r.key("receipt:"+r.process), r.key("audit"), r.key("versions"), r.lineKey(), r.key("allowance:"+r.Tenure(partnerID).Key()))
	arguments := []any{
		version, entry, r.process, rand.Text(), placeLife.Milliseconds(), cost.Milliseconds(), allowancePeriod.Milliseconds(), MaxAuditEntries, keptVersions,
	}
	for _, each := range change.pairs {
		arguments = append(arguments, each)
	}
	reply, err := updateScript.Run(ctx, r.client, keys, arguments...).StringSlice()
	if err != nil {
		return fmt.Errorf("writing the registry to Redis: %w", err)
	}
	switch reply[0] {
	case "applied":
		return nil
	case "refused":
		wait, _ := strconv.ParseInt(reply[1], 10, 64) // The script wrote a number.
		return &limit.ReachedError{
			Limit: limit.RegistryChanges, RetryAfter: time.Duration(wait) * time.Millisecond,
			Message: fmt.Sprintf("a partner may make %d changes a day to its endpoints, contacts and topics", changesPerPeriod),
		}
	default:
		return errOvertaken
	}
}
