package budget

import (
	"context"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/waybill-hq/waybill/pkg/internal/base/secret"
	"github.com/waybill-hq/waybill/pkg/internal/model/limit"
	"github.com/waybill-hq/waybill/pkg/internal/model/profile"
	"github.com/waybill-hq/waybill/pkg/internal/store/names"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
	"github.com/waybill-hq/waybill/pkg/internal/store/storetest"
	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/stack"
)

func TestMain(m *testing.M) { stack.Main(m) }

// around is a hook that stands between a client and its server.
type around func(ctx context.Context, command redis.Cmder, send redis.ProcessHook) error

func (around) DialHook(next redis.DialHook) redis.DialHook { return next }

func (around) ProcessPipelineHook(next redis.ProcessPipelineHook) redis.ProcessPipelineHook {
	return next
}

func (a around) ProcessHook(next redis.ProcessHook) redis.ProcessHook {
	return func(ctx context.Context, command redis.Cmder) error { return a(ctx, command, next) }
}

func newStore(t *testing.T) *Store {
	return &Store{Client: stack.Redis(t), Prefix: names.Prefix(stack.Prefix()), Registry: registry.Objects{}.Open(secret.Keyring{}), Limits: &limit.Tracker{}}
}

func reached(t *testing.T, err error) *limit.ReachedError {
	t.Helper()
	refusal, ok := errors.AsType[*limit.ReachedError](err)
	if !ok {
		t.Fatalf("got %v, want a limit", err)
	}
	return refusal
}

func TestAmountsCountUntilTheyExpire(t *testing.T) {
	store, ctx, now := newStore(t), t.Context(), time.Now()
	key := store.key("stored", "acme")
	expect.NoError(t, errors.Join(store.add(ctx, key, 1, now, 100*time.Hour), store.add(ctx, key, 10, now, time.Hour)))
	for after, want := range map[time.Duration]int64{time.Hour: 11, 2 * time.Hour: 1, 101 * time.Hour: 0} {
		total, _, err := store.sum(ctx, key, now.Add(after))
		expect.NoError(t, err)
		expect.Equal(t, "the total after "+after.String(), total, want)
	}
	expect.Equal(t, "the key outlives its longest amount", store.Client.TTL(ctx, key).Val() > 99*time.Hour, true)
	expect.NoError(t, store.add(ctx, key, 100, now.Add(3*time.Hour), time.Hour))
	expect.Equal(t, "hours that are kept", store.Client.HLen(ctx, key).Val(), 2)
}

func TestAChargeThatIsSentTwiceCountsOnce(t *testing.T) {
	store, ctx := newStore(t), t.Context()
	store.Client.AddHook(around(func(ctx context.Context, command redis.Cmder, send redis.ProcessHook) error {
		if strings.HasPrefix(command.Name(), "eval") {
			_ = send(ctx, command)
		}
		return send(ctx, command)
	}))
	expect.NoError(t, errors.Join(store.ChargeStored(ctx, "acme", MaxStoredBytes*2/3, time.Hour), store.ChargeResent(ctx, "acme", 1, ResentBurstBytes*2/3)))
	expect.NoError(t, errors.Join(store.CheckStored(ctx, "acme"), store.CheckReplayPage(ctx, "acme")))

	expect.NoError(t, errors.Join(store.ChargeStored(ctx, "acme", MaxStoredBytes*2/3, time.Hour), store.ChargeResent(ctx, "acme", 1, ResentBurstBytes*2/3)))
	expect.Equal(t, "Redis", reached(t, store.CheckStored(ctx, "acme")).Limit, limit.StoredBytes)
	// A third of a GiB, at 16 GiB a day.
	expect.Equal(t, "the wait for Kafka", reached(t, store.CheckReplayPage(ctx, "acme")).RetryAfter.Round(5*time.Minute), 30*time.Minute)
	expect.Equal(t, "limits that are shown", len(store.Limits.Recent()), 2)
}

func TestASmallRedisGivesEachPartnerAnEighth(t *testing.T) {
	store, ctx := newStore(t), t.Context()
	store.Client.AddHook(around(func(ctx context.Context, command redis.Cmder, send redis.ProcessHook) error {
		if info, ok := command.(*redis.InfoCmd); ok {
			info.SetVal(map[string]map[string]string{"Memory": {"maxmemory": "50331648"}})
			return nil
		}
		return send(ctx, command)
	}))
	expect.NoError(t, store.ChargeStored(ctx, "acme", 6<<20, time.Hour))
	expect.Contains(t, reached(t, store.CheckStored(ctx, "acme")).Message, "may store 6 MiB")
}

func TestReplaysAreCounted(t *testing.T) {
	store, ctx := newStore(t), t.Context()
	expect.NoError(t, store.add(ctx, store.key("replays", "acme"), MaxReplays-1, time.Now(), watermarkLife))
	expect.NoError(t, errors.Join(store.CheckNewReplay(ctx, "acme"), store.ChargeNewReplay(ctx, "acme", 300)))
	expect.Contains(t, reached(t, store.CheckNewReplay(ctx, "acme")).Message, "2000 replays in 14 days")
	expect.NoError(t, store.CheckNewReplay(ctx, "other"))
}

func TestTheEstimateOfAnEndpointIsNearWhatIsStoredAndNotBelow(t *testing.T) {
	keyring, err := secret.ParseKeyring(secret.Generate(""))
	expect.NoError(t, err)
	long := strings.Repeat("x\"\x01", 5000)
	hidden := secret.Text(long)
	address := registry.Address{URL: hidden, Basic: &registry.Basic{Username: long, Password: hidden}}
	for name, fill := range map[string]func(*registry.Endpoint){
		"plain": func(*registry.Endpoint) {},
		"route": func(e *registry.Endpoint) { e.Filter, e.Types = long, []string{long} },
		"urls": func(e *registry.Endpoint) {
			e.URL, e.TypeURLs = address, map[string]registry.Address{long: address}
			e.Pending = &registry.URLChange{Destination: e.Destination}
		},
		"roots":   func(e *registry.Endpoint) { e.CACertificate = long },
		"headers": func(e *registry.Endpoint) { e.Headers = map[string]secret.Text{long: hidden} },
		"secrets": func(e *registry.Endpoint) {
			e.Secrets = []profile.Secret{{Value: hidden}, {Value: hidden}, {Value: hidden}}
		},
		"auth": func(e *registry.Endpoint) {
			e.Auth = registry.Auth{
				Basic: address.Basic, Bearer: hidden, Certificate: &registry.Certificate{Chain: long, PrivateKey: hidden},
				OAuth2: &registry.OAuth2{TokenURL: hidden, ClientID: long, ClientSecret: hidden, Scopes: []string{long}, Audience: long},
			}
		},
	} {
		endpoint := storetest.NewEndpoint("acme", "https://example.com/hooks")
		fill(&endpoint)
		objects, err := registry.Collect(keyring, func(change *registry.Change) { change.PutEndpoint(endpoint) })
		expect.NoError(t, err)
		var stored int64
		for field, value := range objects {
			stored += int64(len(field) + len(value))
		}
		if estimate := EndpointBytes(&endpoint); estimate < stored || estimate > stored+2048 {
			t.Errorf("%s: the estimate is %d bytes, and %d are stored", name, estimate, stored)
		}
	}
}
