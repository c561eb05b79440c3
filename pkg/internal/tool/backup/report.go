package backup

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
)

// Report says what a restore did, or would do.
type Report struct {
	DryRun          bool      `json:"dry_run"`
	BackupCreatedAt time.Time `json:"backup_created_at"`
	// Added counts the objects taken from the backup.
	Added registry.Counts `json:"added"`
	// Rebuilt lists the partitions that got a new ledger, and Waiting counts the deliveries in those.
	Rebuilt []int32 `json:"rebuilt_partitions"`
	Waiting int     `json:"waiting_deliveries"`
	// TooOld counts deliveries that were taken as finished, because Kafka no longer has the outcomes of their time.
	TooOld int `json:"too_old_to_tell"`
	// Reread counts the input records that fan-out will read after a move, those that it never had included.
	Reread int64 `json:"records_to_read,omitzero"`
	// Unknown lists the endpoints that have only a stand-in.
	Unknown []Endpoint `json:"unknown_endpoints"`
	// Stopped lists the others that need a person.
	Stopped []Endpoint `json:"stopped_endpoints"`
}

// Endpoint is one that gets nothing until someone acts.
type Endpoint struct {
	ID        string `json:"id"`
	PartnerID string `json:"partner_id"`
	// Waiting is nil if the endpoint's partition was not read.
	Waiting *int     `json:"waiting"`
	Types   []string `json:"types"`
	Why     string   `json:"why,omitzero"`
}

func (r *Report) listEndpoints(restored *registry.Registry, seen map[ids.Endpoint]*seenEndpoint) {
	targets := restored.Targets()
	slices.SortFunc(targets, func(first, second *registry.Target) int {
		return cmp.Or(cmp.Compare(first.PartnerID, second.PartnerID), first.ID.Compare(second.ID))
	})
	for _, target := range targets {
		listed := Endpoint{ID: target.ID.String(), PartnerID: target.PartnerID, Types: target.Types}
		if found := seen[target.ID]; found != nil {
			listed.Waiting = &found.waiting
			if status, reason := found.health.Status(target.Settings()); status != target.Status && slices.Contains(r.Rebuilt, target.Partition) {
				listed.Why = fmt.Sprintf("%s (%s), as its last attempt left it", status, reason)
			}
		}
		if target.Problem != nil {
			listed.Why = target.Problem.Error()
		}
		if isStandIn(target) {
			r.Unknown = append(r.Unknown, listed)
		} else if listed.Why != "" {
			r.Stopped = append(r.Stopped, listed)
		}
	}
}
