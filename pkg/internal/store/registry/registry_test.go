package registry_test

import (
	"errors"
	"maps"
	"testing"

	"github.com/waybill-hq/waybill/pkg/internal/base/secret"
	"github.com/waybill-hq/waybill/pkg/internal/store/names"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/stack"
)

var home = registry.Home{TopicID: "topic"}

func TestMain(m *testing.M) { stack.Main(m) }

func TestChangesAndRemovalsReachAnotherProcessAndSurviveARestore(t *testing.T) {
	ctx, client, prefix := t.Context(), stack.Redis(t), names.Prefix(stack.Prefix())
	writer, reader := registry.New(client, prefix, secret.Keyring{}), registry.New(client, prefix, secret.Keyring{})
	expect.NoError(t, writer.Install(ctx, home, false))
	for _, decide := range []func(*registry.Change){
		func(change *registry.Change) { change.PutPartner(registry.Partner{ID: "kept"}) },
		func(change *registry.Change) { change.PutPartner(registry.Partner{ID: "removed"}) },
		func(change *registry.Change) { change.RemovePartner("removed") },
	} {
		before := reader.Version()
		expect.NoError(t, writer.Update(ctx, func(change *registry.Change) error { decide(change); return nil }))
		expect.NoError(t, reader.Sync(ctx))
		expect.Equal(t, "the version grew", reader.Version() > before, true)
		expect.Equal(t, "partners", len(reader.Partners()), len(writer.Partners()))
	}
	saved, err := writer.Snapshot(ctx)
	expect.NoError(t, err)
	if record, listed := saved.Objects["partner/removed"]; !listed || record != "" {
		t.Errorf("a removed partner is saved as %q, listed %t", record, listed)
	}

	expect.NoError(t, client.Del(ctx, client.Keys(ctx, prefix.KeyPattern()).Val()...).Err())
	expect.Equal(t, "the loss is noticed", errors.Is(reader.Sync(ctx), registry.ErrLost), true)
	lost, err := writer.Snapshot(ctx)
	expect.NoError(t, err)
	expect.NoError(t, writer.Restore(ctx, lost, saved.Objects, home))
	expect.Equal(t, "a second restore is refused", errors.Is(writer.Restore(ctx, lost, saved.Objects, home), registry.ErrChanged), true)

	restored, err := writer.Snapshot(ctx)
	expect.NoError(t, errors.Join(err, reader.Sync(ctx)))
	if !maps.Equal(restored.Objects, saved.Objects) || reader.Partner("kept") == nil || reader.Partner("removed") != nil {
		t.Errorf("restored %v from %v, and the other process has %v", restored.Objects, saved.Objects, reader.Partners())
	}
}

func TestAWriteThatRedisLostLeavesEveryProcess(t *testing.T) {
	ctx, client, prefix := t.Context(), stack.Redis(t), names.Prefix(stack.Prefix())
	early, late := registry.New(client, prefix, secret.Keyring{}), registry.New(client, prefix, secret.Keyring{})
	expect.NoError(t, early.Install(ctx, home, false))
	add := func(through *registry.Registry, id string) {
		expect.NoError(t, through.Update(ctx, func(change *registry.Change) error { change.PutPartner(registry.Partner{ID: id}); return nil }))
	}
	add(early, "kept")
	replicated := client.Keys(ctx, prefix.KeyPattern()).Val()
	for _, key := range replicated {
		expect.NoError(t, client.Copy(ctx, key, key+":replica", 0, false).Err())
	}
	add(early, "lost")
	// Versions follow Redis's clock, and a failover takes longer than a millisecond.
	for client.Time(ctx).Val().UnixMilli() <= early.Version() {
		expect.NoError(t, client.Ping(ctx).Err())
	}
	for _, key := range replicated {
		expect.NoError(t, client.Rename(ctx, key+":replica", key).Err())
	}
	add(late, "later")

	expect.NoError(t, early.Sync(ctx))
	for id, want := range map[string]bool{"kept": true, "lost": false, "later": true} {
		expect.Equal(t, id, early.Partner(id) != nil, want)
	}
}
