// Package commands tests each command's real output with the scripts in testdata. It runs on
// embedded servers, and on Apache Kafka and Redis under the build tag "full".
package commands

import (
	"encoding/pem"
	"errors"
	"net/http/httptest"
	"os"
	"path/filepath"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/waybill-hq/waybill/pkg/cli"
	"github.com/waybill-hq/waybill/test/harness"
	"github.com/waybill-hq/waybill/test/stack"
)

// TestMain is the waybill command too, when a script runs it under that name.
func TestMain(m *testing.M) {
	if filepath.Base(os.Args[0]) == "waybill" {
		os.Exit(cli.Main(os.Args[1:]))
	}
	stack.Main(m)
}

func TestScripts(t *testing.T) {
	kafka, redis, programs := stack.KafkaAddress(t), stack.RedisAddress(t), t.TempDir()
	self, err := os.Executable()
	if err = errors.Join(err, os.Symlink(self, filepath.Join(programs, "waybill"))); err != nil {
		t.Fatal(err)
	}
	testscript.Run(t, testscript.Params{
		Dir: "testdata", Cmds: commands,
		Condition: func(name string) (bool, error) {
			if name != "full" {
				return false, errors.New("the only condition is full")
			}
			return stack.Real, nil
		},
		Setup: func(env *testscript.Env) error {
			mail, stopMail, err := serveMail()
			if err != nil {
				return err
			}
			env.Defer(stopMail)
			own := &world{program: filepath.Join(programs, "waybill"), status: 200}
			receiver, others := httptest.NewTLSServer(own), httptest.NewServer(schemaRegistry())
			env.Defer(receiver.Close)
			env.Defer(others.Close)
			env.Defer(own.kill)
			env.Values[worldKey{}] = own
			roots := filepath.Join(env.WorkDir, "roots.pem")
			for name, value := range map[string]string{
				"PATH": programs + string(os.PathListSeparator) + env.Getenv("PATH"), "GORACE": "atexit_sleep_ms=0",
				"RECEIVER": receiver.URL, "SCHEMA_REGISTRY": others.URL, "SMTP": mail,
				"WAYBILL_KAFKA_BROKERS": kafka, "WAYBILL_REDIS_URL": "redis://" + redis, "WAYBILL_PREFIX": stack.Prefix(),
				// Until a script serves, the API's address is one that is not Waybill's.
				"WAYBILL_URL": others.URL, "WAYBILL_LISTEN": "127.0.0.1:0", "WAYBILL_DATA_DIR": filepath.Join(env.WorkDir, "data"),
				"WAYBILL_OPERATOR_KEY": harness.OperatorKey, "WAYBILL_API_KEY": harness.OperatorKey,
				"WAYBILL_ENCRYPTION_KEY": harness.EncryptionKey,
				"WAYBILL_EGRESS_ALLOW":   "127.0.0.0/8", "WAYBILL_EGRESS_CA_FILE": roots,
			} {
				env.Setenv(name, value)
			}
			own.environment = env.Vars
			return os.WriteFile(roots, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: receiver.Certificate().Raw}), 0o600)
		},
	})
}
