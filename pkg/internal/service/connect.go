package service

import (
	"cmp"
	"context"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/sasl/plain"
	"github.com/twmb/franz-go/pkg/sasl/scram"
	"go.uber.org/zap"

	"github.com/waybill-hq/waybill/pkg/internal/pipeline/notifier"
	"github.com/waybill-hq/waybill/pkg/internal/service/config"
	"github.com/waybill-hq/waybill/pkg/internal/store/kafka"
)

const clusterRefresh = 2 * time.Second

// Cluster returns the way to Kafka that the settings of config.KafkaKeys describe.
func Cluster(settings config.Settings, logger *zap.Logger) kafka.Cluster {
	cluster := kafka.Cluster{Brokers: settings.KafkaBrokers, Prefix: settings.Prefix, Logger: logger}
	access := settings.KafkaAccess
	cluster.Compression = &access.Compression
	if access.UseTLS {
		cluster.Access = append(cluster.Access, kgo.DialTLSConfig(access.TLS.Client()))
	}
	user, password := access.Username, access.Password.Reveal()
	switch access.Mechanism {
	case config.Plain:
		cluster.Access = append(cluster.Access, kgo.SASL(plain.Auth{User: user, Pass: password}.AsMechanism()))
	case config.ScramSHA256:
		cluster.Access = append(cluster.Access, kgo.SASL(scram.Auth{User: user, Pass: password}.AsSha256Mechanism()))
	case config.ScramSHA512:
		cluster.Access = append(cluster.Access, kgo.SASL(scram.Auth{User: user, Pass: password}.AsSha512Mechanism()))
	}
	return cluster
}

// ConnectRedis returns a client of the server, the Sentinels' master or the cluster that the settings
// of config.RedisKeys describe. It gives up when its caller does. The caller closes it.
func ConnectRedis(settings config.Settings) redis.UniversalClient {
	server, access := *settings.Redis, settings.RedisAccess
	server.ContextTimeoutEnabled = true
	server.Password = cmp.Or(access.Password.Reveal(), server.Password)
	if fromURL := server.TLSConfig; fromURL != nil {
		server.TLSConfig = access.TLS.Client()
		server.TLSConfig.InsecureSkipVerify = fromURL.InsecureSkipVerify
	}
	several := redis.UniversalOptions{
		Username: server.Username, Password: server.Password, DB: server.DB, TLSConfig: server.TLSConfig,
		ClientName: server.ClientName, Protocol: server.Protocol, ContextTimeoutEnabled: true,
		DialTimeout: server.DialTimeout, ReadTimeout: server.ReadTimeout, WriteTimeout: server.WriteTimeout,
		MaxRetries: server.MaxRetries, MinRetryBackoff: server.MinRetryBackoff, MaxRetryBackoff: server.MaxRetryBackoff,
		PoolSize: server.PoolSize, PoolTimeout: server.PoolTimeout, PoolFIFO: server.PoolFIFO,
		MinIdleConns: server.MinIdleConns, MaxIdleConns: server.MaxIdleConns, MaxActiveConns: server.MaxActiveConns,
		ConnMaxIdleTime: server.ConnMaxIdleTime, ConnMaxLifetime: server.ConnMaxLifetime,
	}
	switch {
	case len(access.Sentinels) > 0:
		several.Addrs, several.MasterName = access.Sentinels, access.SentinelMaster
		several.SentinelUsername, several.SentinelPassword = access.SentinelUsername, access.SentinelPassword.Reveal()
		return redis.NewFailoverClient(several.Failover())
	case len(access.Cluster) > 0:
		several.Addrs = access.Cluster
		options := several.Cluster()
		// A dead master cannot redirect its callers, so only a fresh look shows who has replaced it.
		options.ClusterStateReloadInterval = clusterRefresh
		return redis.NewClusterClient(options)
	}
	return redis.NewClient(&server)
}

// ProbeEmail connects to the mail server and logs in as the notifier would, and sends nothing.
func ProbeEmail(ctx context.Context, settings config.Settings) error {
	return notifier.ProbeEmail(ctx, notifierSettings(settings))
}

// notifierSettings returns the channels that the settings choose for alerts.
func notifierSettings(settings config.Settings) notifier.Settings {
	return notifier.Settings{
		SMTPURL: settings.SMTPURL, From: settings.AlertFrom, SupervisorEmails: settings.SupervisorEmails,
		SMSURL: settings.SMSURL, SMSFrom: settings.SMSFrom, WebhookURL: settings.AlertWebhookURL,
		DigestInterval: settings.DigestInterval, TemplatesDirectory: settings.TemplatesDirectory, PublicURL: settings.PublicURL, Roots: settings.Roots,
	}
}
