package registry

import (
	"context"
	"slices"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/model/catalog"
)

// AddEventTypes stores those that the catalog lacks. A stored type that includes none comes to include the new ones that it should.
func (r *Registry) AddEventTypes(ctx context.Context, eventTypes []catalog.EventType) error {
	return r.Update(ctx, func(change *Change) error {
		change.Audit = AuditEntry{By: bySettings, Action: "loadCatalogs"}
		isNew := func(name string) bool { return r.EventType(name) == nil }
		for _, eventType := range eventTypes {
			switch stored := r.EventType(eventType.Name); {
			case stored == nil:
				eventType.CreatedAt = time.Now().UTC()
				change.PutEventType(eventType)
			case stored.Includes == nil && slices.ContainsFunc(eventType.Includes, isNew):
				grown := *stored
				grown.Includes = eventType.Includes
				change.PutEventType(grown)
			}
		}
		return nil
	})
}

// Reseal encrypts with the newest key what an older one encrypted, so that the older can be retired.
func (r *Registry) Reseal(ctx context.Context) (count int, _ error) {
	old := slices.DeleteFunc(r.Targets(), func(target *Target) bool { return !target.sealedWithOldKey })
	for batch := range slices.Chunk(old, 100) {
		err := r.Update(ctx, func(change *Change) error {
			change.Audit = AuditEntry{By: bySettings, Action: "rotateEncryptionKey"}
			for _, listed := range batch {
				if current := r.Target(listed.ID); current != nil && current.sealedWithOldKey {
					change.PutEndpoint(current.Endpoint)
				}
			}
			return nil
		})
		if err != nil {
			return 0, err
		}
	}
	return len(old), nil
}
