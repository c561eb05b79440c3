package notifier

import (
	"context"
	"encoding/base64"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"
	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/base/metrics"
	"github.com/waybill-hq/waybill/pkg/internal/base/secret"
	"github.com/waybill-hq/waybill/pkg/internal/model/policy"
	"github.com/waybill-hq/waybill/pkg/internal/model/profile"
	"github.com/waybill-hq/waybill/pkg/internal/store/kafka"
	"github.com/waybill-hq/waybill/pkg/internal/store/names"
	"github.com/waybill-hq/waybill/pkg/internal/store/record"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
	"github.com/waybill-hq/waybill/pkg/internal/store/topic"
	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/stack"
	"github.com/waybill-hq/waybill/topics"
)

const (
	// hidden is in every password and token, so that one search finds any leak.
	hidden   = "s3cr3t"
	patience = 45 * time.Second
)

func TestMain(m *testing.M) { stack.Main(m) }

// installation is an alerts topic and a registry under a prefix of their own.
type installation struct {
	*testing.T
	role    Role
	keyring secret.Keyring
	admin   *kadm.Client
	logs    *observer.ObservedLogs
}

func install(t *testing.T) *installation {
	core, logs := observer.New(zap.DebugLevel)
	in := &installation{T: t, logs: logs, role: Role{
		Cluster: kafka.Cluster{Brokers: []string{stack.KafkaAddress(t)}, Prefix: names.Prefix(stack.Prefix()), Logger: zap.NewNop()},
		Redis:   stack.Redis(t), Metrics: metrics.New(), Logger: zap.New(core),
	}}
	var err error
	in.keyring, err = secret.ParseKeyring(secret.Text(base64.StdEncoding.EncodeToString(make([]byte, 32))))
	expect.NoError(t, err)
	in.role.Registry = registry.New(in.role.Redis, in.role.Cluster.Prefix, in.keyring)
	expect.NoError(t, in.role.Registry.Install(t.Context(), registry.Home{TopicID: "deliveries"}, false))

	in.admin, err = in.role.Cluster.Admin()
	expect.NoError(t, err)
	t.Cleanup(in.admin.Close)
	definitions, err := topic.Parse([]byte(topics.Definitions))
	expect.NoError(t, err)
	for _, defined := range definitions.Topics {
		if defined.Name == names.Alerts {
			definitions.Topics = []topic.Definition{defined}
		}
	}
	changes, err := topic.Planner{Admin: in.admin, Prefix: in.role.Cluster.Prefix, Definitions: definitions}.Plan(t.Context())
	expect.NoError(t, err)
	expect.NoError(t, topic.Apply(t.Context(), in.admin, changes))

	t.Cleanup(func() {
		for _, entry := range logs.All() {
			if line := fmt.Sprint(entry.Message, entry.ContextMap()); strings.Contains(line, hidden) {
				t.Errorf("a secret is in the log: %s", line)
			} else if t.Failed() {
				t.Log(line)
			}
		}
	})
	return in
}

// process returns a role with a registry of its own, as another process has.
func (in *installation) process(settings Settings) Role {
	settings.From, settings.SMSFrom, settings.PublicURL = "Waybill <alerts@waybill.test>", "+15005550006", "https://waybill.test/"
	if settings.DigestInterval == 0 {
		settings.DigestInterval = time.Hour
	}
	role := in.role
	role.Registry = registry.New(role.Redis, role.Cluster.Prefix, in.keyring)
	var err error
	role.Channels, err = NewChannels(settings)
	expect.NoError(in, err)
	return role
}

// start runs a notifier until stop is called or the test ends.
func (in *installation) start(settings Settings) (stop func()) {
	role := in.process(settings)
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() {
		if err := role.Run(ctx); err != nil || ctx.Err() == nil {
			in.Errorf("Run ended with %v", err)
		}
	})
	stop = func() {
		cancel()
		running.Wait()
	}
	in.Cleanup(stop)
	return stop
}

func (in *installation) putPartner(id string, alerts registry.Alerts) {
	expect.NoError(in, in.role.Registry.Update(in.Context(), func(change *registry.Change) error {
		change.PutPartner(registry.Partner{ID: id, Name: "The " + id + " company", Profile: "standard", Alerts: alerts})
		return nil
	}))
}

// partner adds a partner with one endpoint, and returns a subject about it.
func (in *installation) partner(id string, alerts registry.Alerts) record.Subject {
	in.putPartner(id, alerts)
	endpoint := registry.Endpoint{Route: registry.Route{ID: ids.NewEndpoint(), PartnerID: id, Types: []string{"*"}}, Status: policy.Active}
	endpoint.URL.URL = "https://user:" + hidden + "@partner.test/hooks?token=" + hidden
	endpoint.Secrets = []profile.Secret{{Value: secret.Generate("whsec_")}}
	expect.NoError(in, in.role.Registry.Update(in.Context(), func(change *registry.Change) error {
		change.PutEndpoint(endpoint)
		return nil
	}))
	expect.NoError(in, in.role.Registry.Target(endpoint.ID).Problem)
	return record.Subject{PartnerID: id, EndpointID: endpoint.ID.String(), EventID: "event-1", Type: "order.created", Detail: "HTTP 503", Attempts: 4}
}

func everything(contacts registry.Contacts) registry.Alerts {
	return registry.Alerts{OnFailure: contacts, OnFailureRecovered: contacts, OnDeactivation: contacts}
}

func alertOf(kind record.AlertKind, about record.Subject) record.Alert {
	return record.Alert{ID: ids.New("alert"), Kind: kind, At: time.Now(), Subject: about}
}

func deadLetters(count int, reason string, about record.Subject) []record.Alert {
	letters := make([]record.Alert, count)
	for index := range letters {
		letters[index] = alertOf(record.AlertDeadLetter, about)
		letters[index].Reason = reason
	}
	return letters
}

func (in *installation) publish(alerts ...record.Alert) {
	records := make([]*kgo.Record, len(alerts))
	for index, alert := range alerts {
		records[index] = alert.Record(in.role.Cluster.Prefix)
	}
	in.write(records...)
}

func (in *installation) write(records ...*kgo.Record) {
	producer, err := in.role.Cluster.Producer()
	expect.NoError(in, err)
	defer producer.Close()
	expect.NoError(in, producer.Write(in.Context(), records))
}

func (in *installation) count(through medium, of result) (value float64) {
	families, err := in.role.Metrics.Registry.Gather()
	expect.NoError(in, err)
	for _, family := range families {
		for _, series := range family.GetMetric() {
			if labels := series.GetLabel(); family.GetName() == "waybill_notifications_total" &&
				labels[0].GetValue() == string(through) && labels[1].GetValue() == string(of) {
				return series.GetCounter().GetValue()
			}
		}
	}
	return 0
}

func (in *installation) awaitCount(through medium, of result, least float64) {
	in.Helper()
	expect.Eventually(in, fmt.Sprint(least, " ", through, " ", of), func() (float64, bool) {
		seen := in.count(through, of)
		return seen, seen >= least
	})
}

// awaitRead waits until a channel's group has committed all of the topic.
func (in *installation) awaitRead(through medium) {
	in.Helper()
	prefix := in.role.Cluster.Prefix
	ends, err := in.admin.ListEndOffsets(in.Context(), prefix.Topic(names.Alerts))
	expect.NoError(in, err)
	expect.Eventually(in, "the topic to be read", func() (int64, bool) {
		committed, err := in.admin.FetchOffsets(in.Context(), prefix.Group("notifier."+string(through)))
		var unread int64
		ends.Each(func(end kadm.ListedOffset) {
			offset, _ := committed.Lookup(end.Topic, end.Partition)
			unread += max(0, end.Offset-offset.At)
		})
		return unread, err == nil && unread == 0
	})
}

// awaitDone waits until a channel has nothing left to send, and has left no key that would stay for ever.
func (in *installation) awaitDone(through medium) {
	in.Helper()
	in.awaitRead(through)
	expect.Eventually(in, "the outbox to empty", func() ([]string, bool) {
		keys, err := in.role.Redis.Keys(in.Context(), in.outbox(through).key("*")).Result()
		expect.NoError(in, err)
		for _, key := range keys {
			if in.role.Redis.TTL(in.Context(), key).Val() <= 0 {
				return keys, false
			}
		}
		return keys, true
	})
}

func (in *installation) outbox(through medium) outbox {
	return outbox{client: in.role.Redis, prefix: in.role.Cluster.Prefix, medium: through}
}

func wantText(t testing.TB, got string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(got, part) {
			t.Errorf("%q is missing from:\n%s", part, got)
		}
	}
	if strings.Contains(got, hidden) {
		t.Errorf("a secret is in:\n%s", got)
	}
}
