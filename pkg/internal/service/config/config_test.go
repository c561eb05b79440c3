package config

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/spf13/pflag"
)

func loadWith(t *testing.T, file string, environment []string, arguments ...string) (Settings, []string, error) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "waybill.yaml")
	flags := pflag.NewFlagSet("serve", pflag.ContinueOnError)
	AddFlags(flags)
	if err := os.WriteFile(path, []byte(file), 0o600); err != nil {
		t.Fatal(err)
	}
	if err := flags.Parse(append(arguments, "--config", path)); err != nil {
		t.Fatal(err)
	}
	return Load(Input{Flags: flags, Environment: environment})
}

func TestAFlagBeatsAVariableWhichBeatsTheFile(t *testing.T) {
	settings, warnings, err := loadWith(t,
		"\ufeffprefix: file\r\nplanner_id: file\r\n\r\ndedupe_window: 90\r\nkafka_brokers: [a:1, b:2]\r\nmax_in_flight: null\r\n",
		[]string{"WAYBILL_PREFIX=variable", "WAYBILL_PLANNER_ID= variable ", "WAYBILL_DEDUPE_WINDOW=", "WAYBILL_PORT=80", "WAYBILL_API_KEY=k", "HOME=/"},
		"--prefix", "flag")
	if err != nil {
		t.Fatal(err)
	}
	if settings.Prefix != "flag" || settings.PlannerID != "variable" || settings.DedupeWindow != 90*time.Second ||
		!slices.Equal(settings.KafkaBrokers, []string{"a:1", "b:2"}) || settings.MaxInFlight != 1024 || settings.Given["max_in_flight"] {
		t.Errorf("got %+v", settings)
	}
	if len(warnings) != 1 || !strings.Contains(warnings[0], "WAYBILL_PORT") {
		t.Errorf("the warnings are %q", warnings)
	}
}

func TestABadSettingIsNamedAndItsSecretIsNot(t *testing.T) {
	for file, want := range map[string]string{
		"kafka_broker: a:1":                            `"kafka_broker" is not a setting`,
		"prefix: a\nprefix: b":                         "prefix: is given twice",
		"prefix: {a: b}":                               "prefix: must be a single value",
		"max_in_flight: 0":                             "from 1 to 65536",
		"catalogs: nowhere":                            "warehouse",
		"inputs_file: /nowhere/inputs.yaml":            "inputs_file in",
		"egress_allow: 10.0.0.0/33":                    "is not a CIDR",
		"operator_key: hunter2":                        "16 characters",
		"encryption_key: hunter2":                      "base64 of 32 bytes",
		"redis_url: http://u:hunter2@host":             "redis_url in",
		"schema_registry_url: https://u:hunter2%@host": "percent-encoded",
		"schema_registry_token: hunter2":               "WAYBILL_SCHEMA_REGISTRY_URL is required",
		"{schema_registry_url: 'https://u:p@host', schema_registry_token: hunter2}":           "takes only one of",
		"{schema_registry_url: 'https://host', schema_registry_oauth_client_secret: hunter2}": "OAuth2 for the Schema Registry needs",
		"schema_registry_oauth_token_url: https://u:hunter2@host":                             "without a user or password",
		"schema_registry_url: u:hunter2@host:8081":                                            "must be http[s]://",
	} {
		if _, _, err := loadWith(t, file, nil); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%q: got %v, want %q", file, err, want)
		}
	}
}

func TestPrintedSettingsHideTheRegistrysPassword(t *testing.T) {
	settings, _, err := loadWith(t, "schema_registry_url: https://u:hunter2@registry.example", nil)
	if err != nil || !strings.Contains(settings.SchemaRegistry.URL.Reveal(), "hunter2") || strings.Contains(fmt.Sprintf("%+v", settings), "hunter2") {
		t.Errorf("got %+v, %v", settings, err)
	}
}

func TestOnlyClientsHaveTheClientFlags(t *testing.T) {
	service, client := pflag.NewFlagSet("serve", pflag.ContinueOnError), pflag.NewFlagSet("publish", pflag.ContinueOnError)
	AddFlags(service)
	AddFlags(client, ClientKeys...)
	settings, _, err := Load(Input{Flags: client, Environment: []string{"WAYBILL_URL=https://waybill.example/", "WAYBILL_API_KEY=k", "WAYBILL_ROLES=postman"}})
	if err != nil || settings.URL != "https://waybill.example" || settings.APIKey != "k" || service.Lookup("api-key") != nil {
		t.Errorf("got %+v, %v", settings, err)
	}
}
