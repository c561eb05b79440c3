package cli

import (
	"cmp"
	"context"
	"crypto/rand"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/spf13/cobra"
	"go.uber.org/zap"
	"golang.org/x/sync/errgroup"

	"github.com/waybill-hq/waybill/pkg/internal/base/secret"
	"github.com/waybill-hq/waybill/pkg/internal/service"
	"github.com/waybill-hq/waybill/pkg/internal/service/config"
	"github.com/waybill-hq/waybill/pkg/internal/service/embedded"
	"github.com/waybill-hq/waybill/pkg/internal/store/kafka"
	"github.com/waybill-hq/waybill/pkg/internal/store/names"
	"github.com/waybill-hq/waybill/pkg/internal/store/signin"
	"github.com/waybill-hq/waybill/pkg/internal/store/topic"
	"github.com/waybill-hq/waybill/pkg/internal/tool/client"
	"github.com/waybill-hq/waybill/pkg/internal/tool/demo"
	"github.com/waybill-hq/waybill/pkg/internal/tool/receiver"
)

const consoleLinkLife = 30 * 24 * time.Hour

func devCommand() *cobra.Command {
	var withDemo bool
	command := &cobra.Command{
		Use: "dev", Short: "Run every role on embedded Kafka and Redis that last until it exits", Args: cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error {
			defaults := quiet()
			defaults["operator_key"], defaults["encryption_key"] = "dev_"+rand.Text(), secret.Generate("").Reveal()
			defaults["catalogs"] = "warehouse"
			settings, logger, err := load(command, defaults)
			if err != nil {
				return err
			}
			return runDev(command.Context(), settings, logger, command.OutOrStdout(), withDemo)
		},
	}
	config.AddFlags(command.Flags(), config.DevKeys...)
	command.Flags().BoolVar(&withDemo, "demo", false, "Add partners, a local HTTPS receiver and sample traffic with failures.")
	return command
}

// listenOrMove takes a free port where the default one is in use. An address that someone chose must work as it is.
func listenOrMove(settings config.Settings, key, address string) (net.Listener, error) {
	listener, err := net.Listen("tcp", address)
	if err != nil && !settings.Given[key] {
		listener, err = net.Listen("tcp", "127.0.0.1:0")
	}
	if err != nil {
		return nil, fmt.Errorf("WAYBILL_%s: %w", strings.ToUpper(key), err)
	}
	return listener, nil
}

func runDev(ctx context.Context, settings config.Settings, logger *zap.Logger, output io.Writer, withDemo bool) error {
	listener, err := listenOrMove(settings, "listen", settings.Listen)
	if err != nil {
		return err
	}
	defer listener.Close()
	kafkaListener, err := listenOrMove(settings, "kafka_brokers", settings.KafkaBrokers[0])
	if err != nil {
		return err
	}
	defer kafkaListener.Close()
	// The history must not outlive the Kafka that it points into.
	if settings.DataDirectory, err = os.MkdirTemp("", "waybill-dev-"); err != nil {
		return err
	}
	defer os.RemoveAll(settings.DataDirectory)
	servers, err := embedded.Start(kafkaListener)
	if err != nil {
		return err
	}
	defer servers.Close()
	settings.KafkaBrokers, settings.Redis = []string{servers.KafkaAddress}, &redis.Options{Addr: servers.RedisAddress}
	settings.EgressAllow = append(settings.EgressAllow, netip.MustParsePrefix("127.0.0.0/8"), netip.MustParsePrefix("::1/128"))
	cluster := kafka.Cluster{Brokers: settings.KafkaBrokers, Prefix: settings.Prefix, Logger: logger}
	if err := topic.ApplyBuiltIn(ctx, cluster, settings.Inputs.Topics()...); err != nil {
		return err
	}

	story := demo.New(output)
	var partner *receiver.Receiver
	if withDemo {
		if partner, err = receiver.Start(story); err != nil {
			return err
		}
		defer partner.Close()
		if settings.Roots == nil {
			settings.Roots = config.SystemRoots()
		}
		settings.Roots.AddCert(partner.Certificate)
	}

	api := client.Client{URL: "http://" + listener.Addr().String(), Key: settings.OperatorKey}
	group, running := errgroup.WithContext(ctx)
	group.Go(func() error { return service.Run(running, settings, listener, logger) })
	group.Go(func() (err error) {
		if err = api.AwaitReady(running, time.Minute); err == nil && withDemo {
			err = story.Register(running, api, partner.URL)
		}
		if err == nil {
			err = printWelcome(running, output, settings, api, withDemo)
		}
		if err == nil && withDemo {
			group.Go(func() error { return story.WatchDeadLetters(running, cluster) })
			group.Go(func() error { return demo.PublishQuietly(running, api) })
			err = story.Publish(running, api)
		}
		if ctx.Err() != nil {
			err = nil
		}
		return err
	})
	return group.Wait()
}

// consoleLink can be used again and again, since the terminal that shows it also shows the key.
func consoleLink(ctx context.Context, settings config.Settings, base string) (string, error) {
	signIns := signin.Store{Client: service.ConnectRedis(settings), Prefix: settings.Prefix, Keyring: settings.Keyring}
	defer signIns.Client.Close()
	grant := signin.ForKey(signin.SettingsKeyID, settings.OperatorKey)
	grant.Reusable = true
	token, err := signIns.Issue(ctx, signin.Link, grant, consoleLinkLife)
	return signin.LinkURL(cmp.Or(settings.PublicURL, base), signin.ConsoleArea, token), err
}

func printWelcome(ctx context.Context, output io.Writer, settings config.Settings, api client.Client, withDemo bool) error {
	link, err := consoleLink(ctx, settings, api.URL)
	if err != nil {
		return err
	}
	authorization := strings.ReplaceAll("Authorization: Bearer "+api.Key.Reveal(), `'`, `'\''`)
	fmt.Fprintf(output, `Waybill runs on embedded Kafka and Redis, which keep nothing after it exits.

  Console       %[7]s
  API           %[1]s  (also /openapi.json, /readyz, /metrics)
  Kafka         %[2]s  (publish to %[3]s)
  Operator key  %[4]s

Publish an event:

  curl %[1]s/v1/events -H '%[5]s' -H 'Content-Type: application/json' -d '{"type":"document.state-changed","partner_id":"%[6]s","data":{"document_ref":{"source_id":"SO-1"},"to_state":"SHIPPED"}}'

`, api.URL, settings.KafkaBrokers[0], settings.Prefix.Topic(names.Events), api.Key.Reveal(), authorization, demo.PartnerID, link)
	if !withDemo {
		fmt.Fprintf(output, "It goes nowhere until you add the partner %s and an endpoint, as in the console. --demo adds both.\n\n", demo.PartnerID)
	}
	return nil
}
