package config

import (
	"errors"
	"net/url"
	"slices"

	"github.com/redis/go-redis/v9"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/waybill-hq/waybill/pkg/internal/base/secret"
)

// The SASL mechanisms for Kafka.
const (
	Plain       = "plain"
	ScramSHA256 = "scram-sha-256"
	ScramSHA512 = "scram-sha-512"
)

// KafkaKeys and RedisKeys are the settings of a command that goes to that server directly.
var (
	KafkaKeys = append(keysOf(kafkaDefinitions), "kafka_brokers", "prefix")
	RedisKeys = append(keysOf(redisDefinitions), "redis_url", "prefix")
)

// DevKeys are the service's settings, less those that embedded servers and a local demo have no use for.
var DevKeys = slices.DeleteFunc(keysOf(definitions), func(key string) bool {
	return slices.Contains(slices.Concat(ClientKeys, keysOf(kafkaDefinitions), keysOf(redisDefinitions), keysOf(edgeDefinitions)), key)
})

// KafkaAccess is how Kafka and a client come to trust each other.
type KafkaAccess struct {
	UseTLS bool
	TLS    TLS
	// Mechanism is empty without SASL.
	Mechanism string
	Username  string
	Password  secret.Text
	// Compression is for what Waybill writes.
	Compression kgo.CompressionCodec
}

var codecs = map[string]kgo.CompressionCodec{
	"none": kgo.NoCompression(), "gzip": kgo.GzipCompression(), "snappy": kgo.SnappyCompression(), "lz4": kgo.Lz4Compression(), "zstd": kgo.ZstdCompression(),
}

func codec(written string) (kgo.CompressionCodec, error) {
	name, err := inLowerCase(oneOf("none", "gzip", "snappy", "lz4", "zstd"))(written)
	return codecs[name], err
}

// RedisAccess has what the URL of Redis cannot say.
type RedisAccess struct {
	Password         secret.Text
	TLS              TLS
	Sentinels        []string
	SentinelMaster   string
	SentinelUsername string
	SentinelPassword secret.Text
	Cluster          []string
}

var kafkaDefinitions = []definition{
	{"kafka_tls", "false", "Whether to reach Kafka over TLS. Any of the next three files turns it on.",
		field(func(s *Settings) *bool { return &s.KafkaAccess.UseTLS }, boolean)},
	{"kafka_ca_file", "", "A PEM file of the roots that sign Kafka's certificates, in place of the system's.",
		authorities(func(s *Settings) *TLS { return &s.KafkaAccess.TLS })},
	{"kafka_cert_file", "", "A PEM file with the certificate to show to Kafka.",
		field(func(s *Settings) *string { return &s.KafkaAccess.TLS.certificateFile }, plain[string])},
	{"kafka_key_file", "", "A PEM file with that certificate's key.",
		field(func(s *Settings) *string { return &s.KafkaAccess.TLS.keyFile }, plain[string])},
	{"kafka_sasl", "", "The SASL mechanism: plain, scram-sha-256 or scram-sha-512.",
		field(func(s *Settings) *string { return &s.KafkaAccess.Mechanism }, inLowerCase(oneOf(Plain, ScramSHA256, ScramSHA512)))},
	{"kafka_username", "", "The SASL user.",
		field(func(s *Settings) *string { return &s.KafkaAccess.Username }, plain[string])},
	{"kafka_password", "", "That user's password.",
		field(func(s *Settings) *secret.Text { return &s.KafkaAccess.Password }, plain[secret.Text])},
	{"kafka_compression", "snappy", "How Waybill compresses what it writes to Kafka: none, gzip, snappy, lz4 or zstd.",
		field(func(s *Settings) *kgo.CompressionCodec { return &s.KafkaAccess.Compression }, codec)},
}

var redisDefinitions = []definition{
	{"redis_password", "", "The password for Redis, in place of one in the URL.",
		field(func(s *Settings) *secret.Text { return &s.RedisAccess.Password }, plain[secret.Text])},
	{"redis_ca_file", "", "A PEM file of the roots that sign Redis's certificates, in place of the system's.",
		authorities(func(s *Settings) *TLS { return &s.RedisAccess.TLS })},
	{"redis_cert_file", "", "A PEM file with the certificate to show to Redis.",
		field(func(s *Settings) *string { return &s.RedisAccess.TLS.certificateFile }, plain[string])},
	{"redis_key_file", "", "A PEM file with that certificate's key.",
		field(func(s *Settings) *string { return &s.RedisAccess.TLS.keyFile }, plain[string])},
	{"redis_sentinels", "", "The addresses of Sentinels. They replace the host in the URL, whose other parts still count.",
		field(func(s *Settings) *[]string { return &s.RedisAccess.Sentinels }, listOf(hostPort, 1))},
	{"redis_sentinel_master", "", "The name under which the Sentinels know the master.",
		field(func(s *Settings) *string { return &s.RedisAccess.SentinelMaster }, plain[string])},
	{"redis_sentinel_username", "", "The user at the Sentinels themselves.",
		field(func(s *Settings) *string { return &s.RedisAccess.SentinelUsername }, plain[string])},
	{"redis_sentinel_password", "", "The password at the Sentinels themselves.",
		field(func(s *Settings) *secret.Text { return &s.RedisAccess.SentinelPassword }, plain[secret.Text])},
	{"redis_cluster", "", "The addresses of some nodes of a Redis Cluster. They replace the host in the URL, whose other parts still count.",
		field(func(s *Settings) *[]string { return &s.RedisAccess.Cluster }, listOf(hostPort, 1))},
}

var edgeDefinitions = []definition{
	{"tls_cert_file", "", "A PEM file with a certificate and its chain. With it, the listen address speaks HTTPS only.",
		field(func(s *Settings) *string { return &s.ListenTLS.certificateFile }, plain[string])},
	{"tls_key_file", "", "A PEM file with that certificate's key.",
		field(func(s *Settings) *string { return &s.ListenTLS.keyFile }, plain[string])},
	{"egress_proxy_url", "", "An HTTP CONNECT proxy for all requests to endpoints, as http[s]://[user:password@]host:port.",
		field(func(s *Settings) *secret.Text { return &s.EgressProxyURL }, proxyURL)},
}

func keysOf(list []definition) (keys []string) {
	for _, defined := range list {
		keys = append(keys, defined.key)
	}
	return keys
}

func proxyURL(written string) (secret.Text, error) {
	parsed, err := url.Parse(written)
	if err != nil || parsed.Scheme != "http" && parsed.Scheme != "https" || parsed.Hostname() == "" || len(parsed.RequestURI()) > 1 || parsed.Fragment != "" {
		return "", errors.New("must be http[s]://[user:password@]host:port, with special characters percent-encoded")
	}
	return secret.Text(written), nil
}

// checkConnections covers the settings that only mean something together.
func (s *Settings) checkConnections() error {
	return errors.Join(s.KafkaAccess.check(s.Given["kafka_tls"]), s.RedisAccess.check(s.Redis), checkSchemaRegistry(s.SchemaRegistry), s.ListenTLS.loadPair("tls"))
}

func (k *KafkaAccess) check(tlsGiven bool) error {
	switch {
	case k.TLS.hasFiles() && tlsGiven && !k.UseTLS:
		return errors.New("WAYBILL_KAFKA_TLS is false, but a file for TLS with Kafka is given")
	case k.Mechanism == "" && (k.Username != "" || k.Password != ""):
		return errors.New("WAYBILL_KAFKA_SASL is required with a user or password for Kafka: plain, scram-sha-256 or scram-sha-512")
	case k.Mechanism != "" && (k.Username == "" || k.Password == ""):
		return errors.New("WAYBILL_KAFKA_SASL needs both WAYBILL_KAFKA_USERNAME and WAYBILL_KAFKA_PASSWORD")
	}
	k.UseTLS = k.UseTLS || k.TLS.hasFiles()
	return k.TLS.loadPair("kafka")
}

func (r *RedisAccess) check(server *redis.Options) error {
	switch sentinel, cluster := len(r.Sentinels) > 0, len(r.Cluster) > 0; {
	case r.TLS.hasFiles() && server.TLSConfig == nil:
		return errors.New("WAYBILL_REDIS_URL must start with rediss:// when a file for TLS with Redis is given")
	case sentinel && cluster:
		return errors.New("WAYBILL_REDIS_SENTINELS and WAYBILL_REDIS_CLUSTER exclude each other")
	case sentinel && r.SentinelMaster == "":
		return errors.New("WAYBILL_REDIS_SENTINELS needs WAYBILL_REDIS_SENTINEL_MASTER")
	case !sentinel && (r.SentinelMaster != "" || r.SentinelUsername != "" || r.SentinelPassword != ""):
		return errors.New("WAYBILL_REDIS_SENTINELS is required with the other settings for Sentinels")
	case cluster && server.DB != 0:
		return errors.New("WAYBILL_REDIS_URL names a database, but a Redis Cluster has only database 0")
	}
	return r.TLS.loadPair("redis")
}
