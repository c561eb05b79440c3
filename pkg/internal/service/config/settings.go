// Package config reads the settings: from a flag, else from WAYBILL_*, else from a YAML file.
package config

import (
	"crypto/x509"
	"net/netip"
	"slices"
	"time"

	"github.com/redis/go-redis/v9"
	"go.uber.org/zap/zapcore"

	"github.com/waybill-hq/waybill/pkg/internal/base/secret"
	"github.com/waybill-hq/waybill/pkg/internal/model/catalog"
	"github.com/waybill-hq/waybill/pkg/internal/pipeline/intake"
	"github.com/waybill-hq/waybill/pkg/internal/store/confluent"
	"github.com/waybill-hq/waybill/pkg/internal/store/names"
)

// The roles that one process can run.
const (
	API      = "api"
	Fanout   = "fanout"
	Sender   = "sender"
	Relay    = "relay"
	Notifier = "notifier"
)

var allRoles = []string{API, Fanout, Sender, Relay, Notifier}

// ClientKeys are the settings of the commands that call the API. The service has no use for them.
var ClientKeys = []string{"url", "api_key", "api_ca_file"}

// secretKeys are the settings that can hold a secret. Each can also be read from a file.
var secretKeys = []string{
	"operator_key", "encryption_key", "api_key", "kafka_password", "redis_url", "redis_password", "redis_sentinel_password",
	"egress_proxy_url", "schema_registry_url", "schema_registry_token", "schema_registry_oauth_client_secret",
	"smtp_url", "sms_url", "alert_webhook_url",
}

// Settings have been checked one by one. Whether a command has all that it needs is the command's question.
type Settings struct {
	Roles         []string
	Listen        string
	ListenTLS     TLS
	PprofListen   string
	PublicURL     string
	KafkaBrokers  []string
	KafkaAccess   KafkaAccess
	Redis         *redis.Options
	RedisAccess   RedisAccess
	Prefix        names.Prefix
	OperatorKey   secret.Text
	Keyring       secret.Keyring
	DataDirectory string
	APIRateLimit  int

	EgressAllow    []netip.Prefix
	EgressProxyURL secret.Text
	// Roots is nil for the system's alone.
	Roots *x509.CertPool

	SchemaRegistry confluent.Access
	Inputs         intake.Inputs

	EventTypes        []catalog.EventType
	DedupeWindow      time.Duration
	PlannerID         string
	MaxInFlight       int
	MaxInFlightBytes  int
	PartnerMaxWaiting int
	CacheBytes        int

	SMTPURL, SMSURL, AlertWebhookURL secret.Text
	AlertFrom, SMSFrom               string
	SupervisorEmails                 []string
	DigestInterval                   time.Duration
	TemplatesDirectory               string

	// URL, APIKey and APITLS are for the commands that call the API.
	URL    string
	APIKey secret.Text
	APITLS TLS

	LogLevel zapcore.Level
	LogJSON  bool

	// Given has the keys of the settings that did not come from their defaults.
	Given map[string]bool
}

// definition is one setting. Its key is the YAML key; its flag and variable derive from that.
type definition struct {
	key, fallback, help string
	apply               func(*Settings, string) error
}

var definitions = slices.Concat(generalDefinitions, edgeDefinitions, kafkaDefinitions, redisDefinitions, schemaRegistryDefinitions)

var generalDefinitions = []definition{
	{"roles", "api,fanout,sender,relay,notifier", "The roles that this process runs.",
		field(func(s *Settings) *[]string { return &s.Roles }, listOf(oneOf(allRoles...), 1))},
	{"listen", "127.0.0.1:8080", "Where the API, /healthz, /readyz and /metrics are served.",
		field(func(s *Settings) *string { return &s.Listen }, hostPort)},
	{"public_url", "", "The base of links in alerts and to the portal. The default is http:// or https:// and the listen address.",
		field(func(s *Settings) *string { return &s.PublicURL }, baseURL)},
	{"kafka_brokers", "127.0.0.1:9092", "Kafka's bootstrap addresses. In dev, where the embedded broker listens.",
		field(func(s *Settings) *[]string { return &s.KafkaBrokers }, listOf(hostPort, 1))},
	{"redis_url", "redis://127.0.0.1:6379", "Redis, as redis://[user:password@]host:port[/database], or rediss:// for TLS.",
		field(func(s *Settings) **redis.Options { return &s.Redis }, redisURL)},
	{"prefix", "waybill", "Starts every topic, group and Redis key, so that installations can share servers.",
		field(func(s *Settings) *names.Prefix { return &s.Prefix }, prefix)},
	{"operator_key", "", "The first operator's API key, of 16 characters or more. dev makes one up.",
		field(func(s *Settings) *secret.Text { return &s.OperatorKey }, operatorKey)},
	{"encryption_key", "", "Base64 of 32 bytes, which encrypts secrets in Redis. A list rotates it, newest first.",
		field(func(s *Settings) *secret.Keyring { return &s.Keyring }, keyring)},
	{"data_dir", "./data", "Where the api role keeps the history. It can be deleted, and is then rebuilt from Kafka.",
		field(func(s *Settings) *string { return &s.DataDirectory }, plain[string])},
	{"api_rate_limit", "100", "Requests a second for each partner's key, in each api process. Bursts may be twice that.",
		field(func(s *Settings) *int { return &s.APIRateLimit }, whole(1, 1_000_000, 1))},

	{"egress_allow", "", "CIDRs that endpoints may use although they are not public.",
		field(func(s *Settings) *[]netip.Prefix { return &s.EgressAllow }, listOf(network, 0))},
	{"egress_ca_file", "", "A PEM file of roots to trust beside the system's.",
		field(func(s *Settings) **x509.CertPool { return &s.Roots }, roots)},

	{"inputs_file", "", "A YAML file of further topics to read, and of how their records become events.",
		field(func(s *Settings) *intake.Inputs { return &s.Inputs }, inputs)},

	{"catalogs", "", "Built-in catalogs to add at start: warehouse, fulfillbot, onestock, fibric, fpt. In dev the default is warehouse.",
		field(func(s *Settings) *[]catalog.EventType { return &s.EventTypes }, catalogs)},
	{"dedupe_window", "24h", "How long an event's id is remembered.",
		field(func(s *Settings) *time.Duration { return &s.DedupeWindow }, secondOrMore)},
	{"planner_id", "fgai-wms", "The value of {planner_id} in profiles.",
		field(func(s *Settings) *string { return &s.PlannerID }, plain[string])},
	{"max_in_flight", "1024", "Requests that one process has in flight, not counting those older than a second.",
		field(func(s *Settings) *int { return &s.MaxInFlight }, whole(1, 65536, 1))},
	{"max_in_flight_mib", "256", "Payload in the requests of any age that one process has in flight, in MiB.",
		field(func(s *Settings) *int { return &s.MaxInFlightBytes }, whole(32, 65536, 1<<20))},
	{"partner_max_waiting", "5000000", "Deliveries that may wait for a partner who has no max_waiting of its own. Beyond it, the oldest are dead-lettered.",
		field(func(s *Settings) *int { return &s.PartnerMaxWaiting }, whole(1, 2_000_000_000, 1))},
	{"payload_cache_mib", "128", "Memory for waiting payloads, in MiB. The rest are read from Kafka again.",
		field(func(s *Settings) *int { return &s.CacheBytes }, whole(1, 65536, 1<<20))},

	{"smtp_url", "", "smtp://[user:password@]host:port, with STARTTLS when offered, or smtps://.",
		field(func(s *Settings) *secret.Text { return &s.SMTPURL }, plain[secret.Text])},
	{"alert_from", "", "The sender of alert emails.",
		field(func(s *Settings) *string { return &s.AlertFrom }, plain[string])},
	{"supervisor_emails", "", "Who hears of dead letters.",
		field(func(s *Settings) *[]string { return &s.SupervisorEmails }, listOf(plain[string], 0))},
	{"sms_url", "", "The URL of Twilio's Messages resource, or of a gateway like it, with credentials as user info.",
		field(func(s *Settings) *secret.Text { return &s.SMSURL }, plain[secret.Text])},
	{"sms_from", "", "The sender of SMS alerts.",
		field(func(s *Settings) *string { return &s.SMSFrom }, plain[string])},
	{"alert_webhook_url", "", "Gets the supervisors' alerts as JSON with a text, as Slack takes it.",
		field(func(s *Settings) *secret.Text { return &s.AlertWebhookURL }, plain[secret.Text])},
	{"alert_digest_interval", "15m", "The time between two digests of one endpoint's dead letters.",
		field(func(s *Settings) *time.Duration { return &s.DigestInterval }, secondOrMore)},
	{"alert_templates_dir", "", "A directory of templates that replace or add to the built-in ones.",
		field(func(s *Settings) *string { return &s.TemplatesDirectory }, plain[string])},

	{"url", "http://127.0.0.1:8080", "Where commands such as publish find the API.",
		field(func(s *Settings) *string { return &s.URL }, baseURL)},
	{"api_key", "", "The key that those commands use.",
		field(func(s *Settings) *secret.Text { return &s.APIKey }, plain[secret.Text])},
	{"api_ca_file", "", "A PEM file of the roots that those commands trust, in place of the system's.",
		authorities(func(s *Settings) *TLS { return &s.APITLS })},

	{"pprof_listen", "", "Where Go's profiler is served, under /debug/pprof/. It needs no key, so keep it on loopback.",
		field(func(s *Settings) *string { return &s.PprofListen }, hostPort)},
	{"log_level", "info", "debug, info, warn or error.",
		field(func(s *Settings) *zapcore.Level { return &s.LogLevel }, logLevel)},
	{"log_format", "json", "json or text. dev and bench use text.",
		field(func(s *Settings) *bool { return &s.LogJSON }, logJSON)},
}

func field[T any](place func(*Settings) *T, parse func(string) (T, error)) func(*Settings, string) error {
	return func(settings *Settings, written string) (err error) {
		*place(settings), err = parse(written)
		return err
	}
}
