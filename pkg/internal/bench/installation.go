package bench

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"
	"go.uber.org/zap"
	"golang.org/x/sync/errgroup"

	"github.com/waybill-hq/waybill/pkg/internal/broker"
	"github.com/waybill-hq/waybill/pkg/internal/client"
	"github.com/waybill-hq/waybill/pkg/internal/config"
	"github.com/waybill-hq/waybill/pkg/internal/names"
	"github.com/waybill-hq/waybill/pkg/internal/secret"
	"github.com/waybill-hq/waybill/pkg/internal/service"
	"github.com/waybill-hq/waybill/pkg/internal/topic"
)

const setupTimeout = time.Minute

// pipeline is a whole installation in this process, and a service that publishes to it.
type pipeline struct {
	api       client.Client
	publisher *kgo.Client
}

func withPipeline(ctx context.Context, settings config.Settings, logger *zap.Logger, use func(context.Context, *pipeline) error) (err error) {
	settings.Prefix = names.Prefix("waybill-bench-" + strings.ToLower(rand.Text()[:8]))
	settings.OperatorKey = secret.Generate("")
	settings.EgressAllow = []netip.Prefix{netip.MustParsePrefix("127.0.0.1/32")}
	if settings.Keyring, err = secret.ParseKeyring(secret.Generate("")); err != nil {
		return err
	}
	if settings.DataDirectory, err = os.MkdirTemp("", "waybill-bench-"); err != nil {
		return err
	}
	defer os.RemoveAll(settings.DataDirectory)
	cluster := broker.Cluster{Brokers: settings.KafkaBrokers, Prefix: settings.Prefix, Logger: logger}
	defer func() {
		if failure := cleanUp(settings, cluster); failure != nil {
			err = errors.Join(err, fmt.Errorf("could not remove the topics, groups and keys that start with %s: %w", settings.Prefix, failure))
		}
	}()
	if err := topic.ApplyBuiltIn(ctx, cluster); err != nil {
		return err
	}
	publisher, err := cluster.Client(kgo.DefaultProduceTopic(settings.Prefix.Topic(names.Events)))
	if err != nil {
		return err
	}
	defer publisher.Close()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return err
	}

	running := &pipeline{api: client.Client{URL: "http://" + listener.Addr().String(), Key: settings.OperatorKey}, publisher: publisher}
	group, ctx := errgroup.WithContext(ctx)
	serving, stop := context.WithCancel(ctx)
	group.Go(func() error { return service.Run(serving, settings, listener, logger) })
	group.Go(func() error {
		defer stop()
		if err := running.api.AwaitReady(ctx, setupTimeout); err != nil {
			return err
		}
		return use(ctx, running)
	})
	return group.Wait()
}

func (p *pipeline) register(ctx context.Context, endpoints int, receiverURL, signingSecret string) error {
	for endpoint := range endpoints {
		if _, err := p.api.Post(ctx, "/v1/partners", fmt.Sprintf(`{"id": %q}`, partnerID(endpoint))); err != nil {
			return err
		}
		if _, err := p.api.Post(ctx, "/v1/webhook_endpoints", fmt.Sprintf(
			`{"partner_id": %q, "url": "%s/%d", "types": ["*"], "secret": %q}`, partnerID(endpoint), receiverURL, endpoint, signingSecret)); err != nil {
			return err
		}
	}
	return nil
}

func (p *pipeline) publish(ctx context.Context, load workload, first, end int) error {
	failure := kgo.AbortingFirstErrPromise(p.publisher)
	for event := first; event < end && ctx.Err() == nil; event++ {
		p.publisher.Produce(ctx, kgo.KeySliceRecord(load.record(event)), failure.Promise())
	}
	if err := p.publisher.Flush(ctx); err != nil {
		return err
	}
	return failure.Err()
}

// cleanUp has a context of its own, because it must run after an interrupt too.
func cleanUp(settings config.Settings, cluster broker.Cluster) error {
	ctx, cancel := context.WithTimeout(context.Background(), setupTimeout)
	defer cancel()
	admin, err := cluster.Admin()
	if err != nil {
		return err
	}
	defer admin.Close()
	foreign := func(name string) bool { return !strings.HasPrefix(name, settings.Prefix.Topic("")) }
	groups, errGroups := admin.ListGroups(ctx)
	topics, errTopics := admin.ListTopics(ctx)
	if err := errors.Join(errGroups, errTopics); err != nil {
		return err
	}
	ours := slices.DeleteFunc(topics.Names(), foreign)
	if len(ours) == 0 {
		return nil
	}
	deletedGroups, errGroups := admin.DeleteGroups(ctx, slices.DeleteFunc(groups.Groups(), foreign)...)
	deletedTopics, errTopics := admin.DeleteTopics(ctx, ours...)
	return errors.Join(errGroups, deletedGroups.Error(), errTopics, deletedTopics.Error(), deleteKeys(ctx, settings))
}

func deleteKeys(ctx context.Context, settings config.Settings) error {
	redis := service.ConnectRedis(settings)
	defer redis.Close()
	// Gathering first keeps the scan's cursor valid on servers that count by position.
	scan := redis.Scan(ctx, 0, settings.Prefix.KeyPattern(), 10_000).Iterator()
	keys := slices.Collect(scan.Vals(ctx))
	for batch := range slices.Chunk(keys, 1000) {
		if err := redis.Unlink(ctx, batch...).Err(); err != nil {
			return err
		}
	}
	return scan.Err()
}
