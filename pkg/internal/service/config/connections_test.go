package config

import (
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/pflag"

	"github.com/waybill-hq/waybill/pkg/internal/base/secret"
)

const aKey, anotherKey = "MDEyMzQ1Njc4OWFiY2RlZjAxMjM0NTY3ODlhYmNkZWY=", "YS1wdWJsaWMta2V5LW9ubHktZm9yLXRyeWluZy1pdCE="

func fileWith(t *testing.T, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "secret")
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

// loadSecretsFromFiles sets every secret but one, and requires the same settings as from the environment.
func loadSecretsFromFiles(t *testing.T, except string, more ...string) Settings {
	values := map[string]string{
		"encryption_key": aKey, "redis_url": "redis://u:hunter2@host", "egress_proxy_url": "https://u:hunter2@host.example", "schema_registry_url": "https://host.example/hunter2",
	}
	direct := slices.Concat(more, []string{"WAYBILL_KAFKA_SASL=plain", "WAYBILL_KAFKA_USERNAME=u", "WAYBILL_REDIS_SENTINELS=a:1", "WAYBILL_REDIS_SENTINEL_MASTER=m"})
	fromFiles := slices.Clone(direct)
	for _, key := range secretKeys {
		if key == except {
			continue
		}
		value, special := values[key]
		if !special {
			value = "hunter2 is the " + key
		}
		direct = append(direct, variableOf(key)+"="+value)
		fromFiles = append(fromFiles, variableOf(key)+"_FILE="+fileWith(t, "\ufeff"+value+"\r\n"))
	}
	flags := pflag.NewFlagSet("all", pflag.ContinueOnError)
	AddFlags(flags, keysOf(definitions)...)
	want, _, errDirect := Load(Input{Flags: flags, Environment: direct})
	got, warnings, err := Load(Input{Flags: flags, Environment: fromFiles})
	if errDirect != nil || err != nil || len(warnings) > 0 || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %q, %v, %v", got, warnings, errDirect, err)
	}
	if printed := fmt.Sprintf("%+v", got); strings.Contains(printed, "hunter2") {
		t.Errorf("a secret is printed: %s", printed)
	}
	return got
}

func TestEverySecretCanComeFromAFile(t *testing.T) {
	// The Schema Registry takes a token or a client's secret, but not both.
	got := loadSecretsFromFiles(t, "schema_registry_token", "WAYBILL_SCHEMA_REGISTRY_OAUTH_TOKEN_URL=https://host.example", "WAYBILL_SCHEMA_REGISTRY_OAUTH_CLIENT_ID=c")
	got.SchemaRegistry.Token = loadSecretsFromFiles(t, "schema_registry_oauth_client_secret").SchemaRegistry.Token
	// A new secret that lacks its file would be left empty here.
	var check func(reflect.Value)
	check = func(group reflect.Value) {
		for field, value := range group.Fields() {
			if field.Type == reflect.TypeFor[secret.Text]() && value.IsZero() {
				t.Errorf("%s cannot be read from a file", field.Name)
			} else if value.Kind() == reflect.Struct {
				check(value)
			}
		}
	}
	check(reflect.ValueOf(got))
}

func TestAFileRanksWithTheSourceThatNamesIt(t *testing.T) {
	settings, _, err := loadWith(t, "sms_url_file: "+fileWith(t, "yaml")+"\nsmtp_url_file: /missing",
		[]string{"WAYBILL_SMTP_URL=variable", "WAYBILL_REDIS_PASSWORD=variable", "WAYBILL_ENCRYPTION_KEY_FILE=" + fileWith(t, aKey+"\r\n"+anotherKey+"\r\n")},
		"--redis-password-file", fileWith(t, "flag"))
	if err != nil || settings.SMSURL != "yaml" || settings.SMTPURL != "variable" || settings.RedisAccess.Password != "flag" {
		t.Fatalf("got %+v, %v", settings, err)
	}
	if both, _ := secret.ParseKeyring(aKey + "," + anotherKey); !reflect.DeepEqual(settings.Keyring, both) {
		t.Error("a key on each line does not make a list")
	}
}

func TestConnectionsThatCannotWorkAreRefused(t *testing.T) {
	empty := fileWith(t, " \n")
	for file, want := range map[string]string{
		"smtp_url: hunter2\nsmtp_url_file: " + empty:             "keep one of them",
		"smtp_url_file: " + empty:                                "the file is empty",
		"operator_key_file: hunter2":                             "cannot be read",
		"operator_key_file: " + fileWith(t, "hunter2"):           "16 characters",
		"prefix_file: " + empty:                                  "is not a setting",
		"tls_cert_file: " + empty + "\ntls_key_file: hunter2":    "the key: the file cannot be read",
		"tls_cert_file: hunter2\ntls_key_file: " + empty:         "the certificate: the file cannot be read",
		"redis_ca_file: hunter2":                                 "cannot be read",
		"kafka_tls: perhaps":                                     "true or false",
		"kafka_tls: false\nkafka_key_file: a":                    "WAYBILL_KAFKA_TLS is false",
		"kafka_cert_file: a":                                     "must be given together",
		"kafka_ca_file: " + empty:                                "no certificate in PEM",
		"kafka_sasl: gssapi":                                     "scram-sha-512",
		"kafka_sasl: plain\nkafka_password: hunter2":             "WAYBILL_KAFKA_USERNAME",
		"kafka_password: hunter2":                                "WAYBILL_KAFKA_SASL is required",
		"redis_cert_file: a\nredis_key_file: b":                  "rediss://",
		"redis_sentinels: a:1":                                   "WAYBILL_REDIS_SENTINEL_MASTER",
		"redis_sentinel_master: m":                               "WAYBILL_REDIS_SENTINELS is required",
		"redis_sentinels: a:1\nredis_cluster: a:1":               "exclude each other",
		"redis_cluster: a:1\nredis_url: redis://a/3":             "only database 0",
		"tls_cert_file: " + empty + "\ntls_key_file: " + empty:   "WAYBILL_TLS_CERT_FILE and WAYBILL_TLS_KEY_FILE",
		"egress_proxy_url: socks5://u:hunter2@proxy.example:1":   "must be http[s]://",
		"egress_proxy_url: http://u:1/hunter2@proxy.example:1":   "percent-encoded",
		"egress_proxy_url: http://u:hunter2#x@proxy.example:312": "percent-encoded",
	} {
		if _, _, err := loadWith(t, file, nil); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%q: got %v, want %q", file, err, want)
		}
	}
}
