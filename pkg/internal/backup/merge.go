package backup

import (
	"cmp"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/ids"
	"github.com/waybill-hq/waybill/pkg/internal/policy"
	"github.com/waybill-hq/waybill/pkg/internal/profile"
	"github.com/waybill-hq/waybill/pkg/internal/registry"
	"github.com/waybill-hq/waybill/pkg/internal/secret"
)

// A stand-in takes the place of what Kafka knows and the backup does not. These tell it from the real thing.
const (
	standInName = "Unknown since a restore"
	standInHost = "https://unknown.invalid/"
)

// missing returns the backup's records that Redis lacks or has only stand-ins for, and those that differ if Redis has gone back to before the backup.
func missing(stored registry.Snapshot, saved *File, keyring secret.Keyring) (registry.Objects, error) {
	current := stored.Objects.Open(keyring)
	outdated := stored.DeliveriesTopicID == saved.DeliveriesTopicID && stored.Version < saved.RegistryVersion
	standIns, err := registry.Collect(keyring, func(change *registry.Change) {
		for _, partner := range current.Partners() {
			if partner.Name == standInName {
				change.PutPartner(*partner)
			}
		}
		for _, target := range current.Targets() {
			if isStandIn(target) {
				change.PutEndpoint(target.Endpoint)
			}
		}
	})
	added := maps.Clone(saved.Objects)
	maps.DeleteFunc(added, func(field, value string) bool {
		held, present := stored.Objects[field]
		return present && (held == value || !outdated && standIns[field] == "")
	})
	return added, err
}

func isStandIn(target *registry.Target) bool {
	return target.URL.URL.Reveal() == standInHost+target.ID.String()
}

func overlay(layers ...registry.Objects) registry.Objects {
	all := registry.Objects{}
	for _, layer := range layers {
		maps.Copy(all, layer)
	}
	return all
}

// checkUsable finds what would leave deliveries waiting for good, before anything is written.
func checkUsable(known *registry.Registry, partitions int32) error {
	targets := known.Targets()
	for _, target := range targets {
		if target.Partition >= partitions {
			return fmt.Errorf("%s uses partition %d of the deliveries topic, which has %d; add partitions with `waybill topics apply`", target.ID, target.Partition, partitions)
		}
	}
	if len(targets) > 0 && !slices.ContainsFunc(targets, func(target *registry.Target) bool { return target.Problem == nil }) {
		return fmt.Errorf("no endpoint of the backup can be used, because %w", targets[0].Problem)
	}
	return nil
}

// sinceBackup returns the records for what Kafka shows to have happened after the backup: endpoints deleted, and endpoints made.
// A stand-in is paused, so that it collects new deliveries too until someone says where they go.
func sinceBackup(known *registry.Registry, seen map[ids.Endpoint]*seenEndpoint, keyring secret.Keyring, now time.Time) (registry.Objects, error) {
	return registry.Collect(keyring, func(change *registry.Change) {
		for id, found := range seen {
			target := known.Target(id)
			endpoint := registry.Endpoint{CreatedAt: now, HTTPMethod: http.MethodPost, Route: registry.Route{
				ID: id, PartnerID: found.partnerID, Partition: found.partition, Types: slices.Sorted(maps.Keys(found.types)),
			}}
			switch {
			case target != nil:
				if found.deleted && !target.Deleted {
					change.DeleteEndpoint(target.Endpoint)
				}
			case found.partnerID == "":
				// Only outcomes are left of it.
			case found.deleted:
				change.DeleteEndpoint(endpoint)
			default:
				if known.Partner(found.partnerID) == nil {
					change.PutPartner(registry.Partner{ID: found.partnerID, Name: standInName, Profile: profile.Default, CreatedAt: now})
				}
				endpoint.URL.URL = secret.Text(standInHost + id.String())
				endpoint.Rotate(profile.NewSecret("", false), now, now)
				endpoint.SetStatus(policy.Paused, now)
				change.PutEndpoint(endpoint)
			}
		}
	})
}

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
