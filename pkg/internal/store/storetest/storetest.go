// Package storetest gives a test topics and a registry of its own, on which to run one role alone.
// The test's package must call stack.Main.
package storetest

import (
	"context"
	"errors"
	"sync"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/twmb/franz-go/pkg/kgo"
	"go.uber.org/zap"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/base/secret"
	"github.com/waybill-hq/waybill/pkg/internal/model/policy"
	"github.com/waybill-hq/waybill/pkg/internal/model/profile"
	"github.com/waybill-hq/waybill/pkg/internal/store/kafka"
	"github.com/waybill-hq/waybill/pkg/internal/store/names"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
	"github.com/waybill-hq/waybill/pkg/internal/store/topic"
	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/harness"
	"github.com/waybill-hq/waybill/test/stack"
)

// Partitions is the usual number for every topic.
const Partitions = 2

// Installation is one prefix on the servers that the package's tests share.
type Installation struct {
	Cluster kafka.Cluster
	Redis   redis.UniversalClient
	// Registry is the test's own copy. A role gets another from NewRegistry, as another process would have.
	Registry *registry.Registry

	t       testing.TB
	keyring secret.Keyring
	outside *harness.Installation
}

// MakeTopics makes the built-in topics under a prefix.
func MakeTopics(t testing.TB, prefix string, partitions int32) kafka.Cluster {
	t.Helper()
	cluster := kafka.Cluster{Brokers: []string{stack.KafkaAddress(t)}, Prefix: names.Prefix(prefix), Logger: zap.NewNop()}
	admin, err := cluster.Admin()
	expect.NoError(t, err)
	defer admin.Close()
	changes, err := topic.Planner{Admin: admin, Prefix: cluster.Prefix, Definitions: topic.BuiltIn(), Partitions: partitions}.Plan(t.Context())
	expect.NoError(t, err)
	expect.NoError(t, topic.Apply(t.Context(), admin, changes))
	return cluster
}

// Install makes the topics and an empty registry.
func Install(t testing.TB) *Installation {
	t.Helper()
	keyring, err := secret.ParseKeyring(secret.Generate(""))
	expect.NoError(t, err)
	outside := harness.Prepare(t, stack.KafkaAddress(t), stack.RedisAddress(t))
	installed := &Installation{Cluster: MakeTopics(t, outside.Prefix, Partitions), Redis: stack.Redis(t), t: t, keyring: keyring, outside: outside}
	installed.Registry = installed.NewRegistry()
	return installed
}

// NewRegistry returns a copy of the registry that is current.
func (i *Installation) NewRegistry() *registry.Registry {
	i.t.Helper()
	objects := registry.New(i.Redis, i.Cluster.Prefix, i.keyring)
	expect.NoError(i.t, objects.Install(i.t.Context(), registry.Home{TopicID: "deliveries"}, false))
	return objects
}

// NewEndpoint returns an active endpoint for every type, on partition 0. Put stores it.
func NewEndpoint(partnerID, url string) registry.Endpoint {
	endpoint := registry.Endpoint{Route: registry.Route{ID: ids.NewEndpoint(), PartnerID: partnerID, Types: []string{"*"}}, HTTPMethod: "POST", CreatedAt: time.Now()}
	endpoint.URL.URL, endpoint.Secrets = secret.Text(url), []profile.Secret{profile.NewSecret("", false)}
	endpoint.SetStatus(policy.Active, time.Now())
	return endpoint
}

// Put stores endpoints, and their partners with the default profile.
func (i *Installation) Put(endpoints ...registry.Endpoint) {
	i.t.Helper()
	expect.NoError(i.t, i.Registry.Update(i.t.Context(), func(change *registry.Change) error {
		for _, endpoint := range endpoints {
			change.PutPartner(registry.Partner{ID: endpoint.PartnerID, Name: endpoint.PartnerID, Profile: profile.Default})
			change.PutEndpoint(endpoint)
		}
		return nil
	}))
}

// Publish writes to the input topic, as a service would.
func (i *Installation) Publish(records ...*kgo.Record) {
	i.t.Helper()
	i.outside.Produce(records...)
}

// Write puts records on the topics and partitions that they name, as a role would.
func (i *Installation) Write(records ...*kgo.Record) {
	i.t.Helper()
	producer, err := i.Cluster.Producer()
	expect.NoError(i.t, err)
	defer producer.Close()
	expect.NoError(i.t, producer.Write(i.t.Context(), records))
}

// Consume returns at least count records from the start of a topic, which is named without the prefix.
func (i *Installation) Consume(name string, count int) []*kgo.Record {
	i.t.Helper()
	return i.outside.Consume(name, count)
}

// Start runs a role until stop is called or the test ends. The test fails if the role does.
func (i *Installation) Start(run func(context.Context) error) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() {
		if err := run(ctx); ctx.Err() == nil || err != nil && !errors.Is(err, context.Canceled) {
			i.t.Errorf("the role ended with %v", err)
		}
	})
	stop = func() {
		cancel()
		running.Wait()
	}
	i.t.Cleanup(stop)
	return stop
}

// RunBriefly returns the error that a role ends with, or nil if it goes on for 20 seconds.
func RunBriefly(t testing.TB, run func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(t.Context(), 20*time.Second)
	defer cancel()
	return run(ctx)
}
