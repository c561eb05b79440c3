package backup

import (
	"fmt"
	"maps"
	"net/http"
	"slices"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/base/secret"
	"github.com/waybill-hq/waybill/pkg/internal/model/policy"
	"github.com/waybill-hq/waybill/pkg/internal/model/profile"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
)

// A stand-in takes the place of what Kafka knows and the backup does not. These tell it from the real thing.
const (
	standInName = "Unknown since a restore"
	standInHost = "https://unknown.invalid/"
)

// missing returns the backup's records that Redis lacks or has only stand-ins for, and those that differ if Redis has gone back to before the backup.
func missing(stored registry.Snapshot, saved *File, keyring secret.Keyring) (registry.Objects, error) {
	current := stored.Objects.Open(keyring)
	outdated := saved.home().Is(stored.Home) && stored.Version < saved.RegistryVersion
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
