package registry_test

import (
	"fmt"
	"math"
	"os"
	"slices"
	"sync"
	"testing"

	"github.com/redis/go-redis/v9"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/base/secret"
	"github.com/waybill-hq/waybill/pkg/internal/model/policy"
	"github.com/waybill-hq/waybill/pkg/internal/model/profile"
	"github.com/waybill-hq/waybill/pkg/internal/store/names"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
	"github.com/waybill-hq/waybill/pkg/internal/store/storetest"
	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/stack"
)

// rig is an installed registry, as one process has it.
type rig struct {
	*registry.Registry
	t       testing.TB
	client  redis.UniversalClient
	prefix  names.Prefix
	keyring secret.Keyring
}

func newRig(t testing.TB) *rig {
	keyring, err := secret.ParseKeyring(secret.Generate(""))
	expect.NoError(t, err)
	first := &rig{t: t, client: stack.Redis(t), prefix: names.Prefix(stack.Prefix()), keyring: keyring}
	first.Registry = first.process(keyring)
	return first
}

// process returns the copy of another process.
func (r *rig) process(keyring secret.Keyring) *registry.Registry {
	other := registry.New(r.client, r.prefix, keyring)
	expect.NoError(r.t, other.Install(r.t.Context(), home, false))
	return other
}

func (r *rig) change(decide func(*registry.Change)) {
	r.t.Helper()
	expect.NoError(r.t, r.Update(r.t.Context(), func(change *registry.Change) error { decide(change); return nil }))
}

func newCertificate(t testing.TB) *registry.Certificate {
	identity := stack.NewAuthority(t).Issue("partner")
	chain, err := os.ReadFile(identity.CertificateFile)
	expect.NoError(t, err)
	key, err := os.ReadFile(identity.KeyFile)
	expect.NoError(t, err)
	return &registry.Certificate{Chain: string(chain), PrivateKey: secret.Text(key)}
}

// costlyEndpoint has everything that takes time to compile.
func costlyEndpoint(partnerID string, certificate *registry.Certificate) registry.Endpoint {
	endpoint := storetest.NewEndpoint(partnerID, "https://hooks.example/")
	endpoint.Filter, endpoint.Auth.Certificate = "data.total > 100", certificate
	return endpoint
}

func sameParts(first, second *registry.Target) bool {
	return first.ClientCertificate == second.ClientCertificate && first.Selection == second.Selection && &first.Keys[0] == &second.Keys[0]
}

func TestAChangeReplacesOnlyTheTargetsThatItAffects(t *testing.T) {
	r, certificate := newRig(t), newCertificate(t)
	acme := registry.Partner{ID: "acme", Profile: profile.Default}
	plain, own, neighbour := costlyEndpoint("acme", certificate), costlyEndpoint("acme", certificate), costlyEndpoint("neighbour", certificate)
	own.Policy.Jitter = new(0.25)
	everyone := []ids.Endpoint{plain.ID, own.ID, neighbour.ID}
	r.change(func(change *registry.Change) {
		change.PutPartner(acme)
		change.PutPartner(registry.Partner{ID: "neighbour", Profile: profile.Default})
		change.PutEndpoint(plain)
		change.PutEndpoint(own)
		change.PutEndpoint(neighbour)
	})
	definition := r.Profile(profile.Default).Definition
	definition.Name = "unused"
	unused, err := profile.Compile(definition)
	expect.NoError(t, err)

	for _, step := range []struct {
		what     string
		decide   func(*registry.Change)
		replaced []ids.Endpoint
	}{
		{"the partner's contacts", func(change *registry.Change) {
			acme.Alerts.OnFailure.Emails = []string{"oncall@example.com"}
			change.PutPartner(acme)
		}, nil},
		{"a profile that nobody uses", func(change *registry.Change) { change.PutProfile(unused) }, nil},
		{"an endpoint written as it was", func(change *registry.Change) { change.PutEndpoint(plain) }, nil},
		{"a pause", func(change *registry.Change) {
			plain.Status = policy.Paused
			change.PutEndpoint(plain)
		}, everyone[:1]},
		{"a policy that one endpoint overrides", func(change *registry.Change) {
			acme.Policy.Jitter = new(0.75)
			change.PutPartner(acme)
		}, everyone[:1]},
		{"max_waiting", func(change *registry.Change) {
			acme.MaxWaiting = 7
			change.PutPartner(acme)
		}, everyone[:2]},
	} {
		version, before := r.Version(), map[ids.Endpoint]*registry.Target{}
		for _, id := range everyone {
			before[id] = r.Target(id)
		}
		r.change(step.decide)
		changed, now, all := r.ChangedSince(version)
		expect.Equal(t, step.what, fmt.Sprint(changed, now, all), fmt.Sprint(step.replaced, r.Version(), false))
		for _, id := range everyone {
			after := r.Target(id)
			expect.Equal(t, step.what+": other settings", after.Settings() != before[id].Settings(), slices.Contains(step.replaced, id))
			expect.Equal(t, step.what+": the compiled parts are kept", sameParts(after, before[id]), true)
			expect.Equal(t, step.what+": it is in its partner's list", slices.Contains(r.TargetsOf(after.PartnerID), after), true)
		}
	}
	expect.Equal(t, "max_waiting", r.Target(own.ID).Settings().MaxWaiting, 7)
	expect.Equal(t, "the neighbour's", r.Target(neighbour.ID).Settings().MaxWaiting, 0)
	unreadable := r.process(secret.Keyring{}).Target(own.ID)
	expect.Equal(t, "max_waiting without the key", fmt.Sprint(unreadable.Problem != nil, unreadable.Settings().MaxWaiting), "true 7")
	intact := r.client.HGet(t.Context(), r.key("objects"), "partner/acme").Val()
	expect.NoError(t, r.client.HSet(t.Context(), r.key("objects"), "partner/acme", "damaged").Err())
	expect.Equal(t, "max_waiting of a damaged partner", r.process(secret.Keyring{}).Target(own.ID).Settings().MaxWaiting, math.MaxInt64)
	expect.NoError(t, r.client.HSet(t.Context(), r.key("objects"), "partner/acme", intact).Err())

	before, listed := r.Target(plain.ID), r.TargetsOf("acme")
	plain.Filter, plain.Auth.Certificate, plain.Secrets = "data.total > 5", newCertificate(t), []profile.Secret{profile.NewSecret("", false)}
	r.change(func(change *registry.Change) { change.PutEndpoint(plain) })
	if after := r.Target(plain.ID); after.ClientCertificate == before.ClientCertificate || after.Selection == before.Selection || &after.Keys[0] == &before.Keys[0] {
		t.Error("a part was kept though its source changed")
	}
	expect.Equal(t, "a list that a reader holds", listed[0], before)
}

func TestAProfileThatArrivesLateMendsItsEndpoints(t *testing.T) {
	r, endpoint := newRig(t), storetest.NewEndpoint("acme", "https://hooks.example/")
	r.change(func(change *registry.Change) {
		change.PutPartner(registry.Partner{ID: "acme", Profile: "late"})
		change.PutEndpoint(endpoint)
	})
	expect.Contains(t, fmt.Sprint(r.Target(endpoint.ID).Problem), "there is no profile")
	definition := r.Profile(profile.Default).Definition
	definition.Name = "late"
	late, err := profile.Compile(definition)
	expect.NoError(t, err)
	r.change(func(change *registry.Change) { change.PutProfile(late) })
	expect.NoError(t, r.Target(endpoint.ID).Problem)
}

func TestACopyThatIsRebuiltSaysSoAndKeepsItsTargets(t *testing.T) {
	r, kept, deleted := newRig(t), costlyEndpoint("acme", newCertificate(t)), storetest.NewEndpoint("acme", "https://hooks.example/")
	start := r.Version()
	r.change(func(change *registry.Change) {
		change.PutPartner(registry.Partner{ID: "acme", Profile: profile.Default})
		change.PutEndpoint(kept)
		change.PutEndpoint(deleted)
	})
	r.change(func(change *registry.Change) { change.DeleteEndpoint(deleted) })
	changed, version, all := r.ChangedSince(start)
	expect.Equal(t, "each endpoint once", fmt.Sprint(changed, all), fmt.Sprint([]ids.Endpoint{kept.ID, deleted.ID}, false))
	expect.Equal(t, "live endpoints", len(r.TargetsOf("acme")), 1)

	before := r.Target(kept.ID)
	saved, err := r.Snapshot(t.Context())
	expect.NoError(t, err)
	expect.NoError(t, r.Restore(t.Context(), saved, saved.Objects, home))
	expect.NoError(t, r.Sync(t.Context()))
	_, version, all = r.ChangedSince(version)
	expect.Equal(t, "all after a restore", all, true)
	expect.Equal(t, "the target", r.Target(kept.ID), before)
	_, _, all = r.ChangedSince(version)
	expect.Equal(t, "all a second time", all, false)
}

func TestReadersSeeEachChangeWholeWhileOthersAreApplied(t *testing.T) {
	r := newRig(t)
	pair := []registry.Endpoint{storetest.NewEndpoint("acme", "https://hooks.example/"), storetest.NewEndpoint("acme", "https://hooks.example/")}
	var writing sync.WaitGroup
	defer writing.Wait()
	writing.Go(func() {
		for round := range uint32(30) {
			err := r.Update(t.Context(), func(change *registry.Change) error {
				change.PutPartner(registry.Partner{ID: "acme", Profile: profile.Default})
				for _, endpoint := range pair {
					endpoint.Activation = round + 1
					change.PutEndpoint(endpoint)
				}
				return nil
			})
			expect.Equal(t, "the update's error", err, nil)
		}
	})
	expect.Eventually(t, "the last change", func() (seen uint32, _ bool) {
		for range 1000 {
			r.ChangedSince(1)
			if targets := r.Targets(); len(targets) > 0 {
				seen = targets[0].Activation
				expect.Equal(t, "the second of the pair", targets[1].Activation, seen)
			}
		}
		return seen, seen == 30
	})
}
