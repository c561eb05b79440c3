package bench

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"os"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/waybill-hq/waybill/pkg/internal/base/secret"
	"github.com/waybill-hq/waybill/pkg/internal/model/apitypes"
	"github.com/waybill-hq/waybill/pkg/internal/model/policy"
	"github.com/waybill-hq/waybill/pkg/internal/service"
	"github.com/waybill-hq/waybill/pkg/internal/service/config"
	"github.com/waybill-hq/waybill/pkg/internal/store/kafka"
	"github.com/waybill-hq/waybill/pkg/internal/store/names"
	"github.com/waybill-hq/waybill/pkg/internal/store/topic"
	"github.com/waybill-hq/waybill/pkg/internal/tool/client"
)

const setupTimeout = time.Minute

// installation is every role in this process, and a service that publishes to it.
type installation struct {
	settings  config.Settings
	cluster   kafka.Cluster
	redis     redis.UniversalClient
	publisher *kgo.Client

	// held counts the deliveries that hogs have left waiting for paused endpoints.
	held int

	api client.Client
	// stop waits for the roles to end. It is nil while they are not running.
	stop func() error
}

func (r *run) withInstallation(ctx context.Context, measure func(*run, context.Context, *installation) error) (err error) {
	settings := r.settings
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
	installed := &installation{settings: settings, cluster: service.Cluster(settings, r.logger), redis: service.ConnectRedis(settings)}
	defer installed.redis.Close()
	defer func() {
		if failure := installed.cleanUp(); failure != nil {
			err = errors.Join(err, fmt.Errorf("could not remove the topics, groups and keys that start with %s: %w", settings.Prefix, failure))
		}
	}()
	if err := topic.ApplyBuiltIn(ctx, installed.cluster); err != nil {
		return err
	}
	if installed.publisher, err = installed.cluster.Client(kgo.DefaultProduceTopic(settings.Prefix.Topic(names.Events))); err != nil {
		return err
	}
	defer installed.publisher.Close()
	if err = installed.start(ctx); err == nil {
		err = measure(r, ctx, installed)
	}
	if installed.stop != nil {
		err = errors.Join(err, installed.stop())
	}
	return err
}

func (i *installation) start(ctx context.Context) error {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return err
	}
	serving, cancel := context.WithCancel(ctx)
	ended := make(chan error, 1)
	go func() {
		ended <- service.Run(serving, i.settings, listener, i.cluster.Logger)
		cancel()
	}()
	i.api = client.Client{URL: "http://" + listener.Addr().String(), Key: i.settings.OperatorKey}
	i.stop = func() error {
		cancel()
		i.stop = nil
		return <-ended
	}
	return i.api.AwaitReady(serving, setupTimeout)
}

// register gives each endpoint a partner of its own, and returns the id of the last. extra has more members for their bodies.
func (r *run) register(ctx context.Context, installed *installation, load workload, extra string) (_ *stream, lastID string, _ error) {
	for endpoint := range load.endpoints {
		if _, err := installed.api.Post(ctx, "/v1/partners", fmt.Sprintf(`{"id": %q}`, load.partnerID(endpoint))); err != nil {
			return nil, "", err
		}
		created, err := installed.api.Post(ctx, "/v1/webhook_endpoints", fmt.Sprintf(`{"partner_id": %q, "url": %q, "types": ["*"], "secret": %q%s}`,
			load.partnerID(endpoint), r.partners.url+load.path(endpoint), r.secret, extra))
		if err != nil {
			return nil, "", err
		}
		lastID = created.ID
	}
	return r.partners.expect(load), lastID, nil
}

func (i *installation) resume(ctx context.Context, endpointID string) error {
	active := apitypes.EndpointFields{Status: apitypes.Given(string(policy.Active))}
	_, err := client.Send[apitypes.EndpointView](ctx, i.api, http.MethodPatch, client.EndpointPath(endpointID), active)
	return err
}

func (i *installation) publish(ctx context.Context, load workload, first, end int) error {
	failure := kgo.AbortingFirstErrPromise(i.publisher)
	for event := first; event < end && ctx.Err() == nil; event++ {
		i.publisher.Produce(ctx, load.record(event), failure.Promise())
	}
	if err := i.publisher.Flush(ctx); err != nil {
		return err
	}
	return failure.Err()
}
