package harness

import (
	"cmp"
	"regexp"
	"slices"
	"testing"

	"github.com/waybill-hq/waybill/test/stack"
)

// Every installation has these keys.
const (
	OperatorKey   = "the-operator-key-of-the-tests"
	EncryptionKey = "MDEyMzQ1Njc4OWFiY2RlZjAxMjM0NTY3ODlhYmNkZWY="
)

// Installation is one prefix on Kafka and Redis, with its topics made.
type Installation struct {
	// API is the operator's client of the process started last.
	API
	Prefix, Kafka, Redis, DataDirectory string
	// Environment is given to every command. A later entry overrides an earlier one.
	Environment []string
	// Binary, if it is set, is launched instead of the one built from this tree.
	Binary string
	// InProcess, if it is set, runs instead of any binary.
	InProcess Command
}

// Install uses the package's shared servers. The arguments go to `waybill topics apply`.
func Install(t testing.TB, topicArguments ...string) *Installation {
	t.Helper()
	return InstallOn(t, stack.KafkaAddress(t), stack.RedisAddress(t), topicArguments...)
}

// InstallOn uses the given servers.
func InstallOn(t testing.TB, kafka, redis string, topicArguments ...string) *Installation {
	t.Helper()
	installed := Prepare(t, kafka, redis)
	if len(topicArguments) == 0 {
		topicArguments = []string{"--partitions", "2"}
	}
	if apply := installed.Launch(append([]string{"topics", "apply"}, topicArguments...)...); apply.Wait() != 0 {
		t.Fatal("topics apply failed")
	}
	return installed
}

// Prepare returns an installation whose topics are still to be made.
func Prepare(t testing.TB, kafka, redis string) *Installation {
	t.Helper()
	installed := &Installation{API: API{t: t, Key: OperatorKey}, Prefix: stack.Prefix(), Kafka: kafka, Redis: redis, DataDirectory: t.TempDir()}
	installed.Environment = []string{
		"WAYBILL_KAFKA_BROKERS=" + kafka, "WAYBILL_REDIS_URL=redis://" + redis, "WAYBILL_PREFIX=" + installed.Prefix,
		"WAYBILL_LISTEN=127.0.0.1:0", "WAYBILL_DATA_DIR=" + installed.DataDirectory, "WAYBILL_OPERATOR_KEY=" + OperatorKey,
		"WAYBILL_ENCRYPTION_KEY=" + EncryptionKey,
		"WAYBILL_EGRESS_ALLOW=127.0.0.0/8", "WAYBILL_EGRESS_CA_FILE=" + CertificateFile(t),
	}
	return installed
}

// Launch starts a command in the installation's environment.
func (i *Installation) Launch(arguments ...string) *Process {
	i.t.Helper()
	if i.InProcess != nil {
		return i.InProcess.launch(i.t, slices.Clone(i.Environment), arguments)
	}
	return launch(i.t, cmp.Or(i.Binary, binary), i.Environment, arguments)
}

var listening = regexp.MustCompile(`"msg":"listening","address":"([^"]+)"`)

// Serve starts `waybill serve`, waits until it is ready, and points the API client at it.
func (i *Installation) Serve(arguments ...string) *Process {
	i.t.Helper()
	process := i.Start(arguments...)
	process.AwaitOutput(`"msg":"ready"`)
	return process
}

// Start is Serve without the wait for readiness.
func (i *Installation) Start(arguments ...string) *Process {
	i.t.Helper()
	process := i.Launch(append([]string{"serve"}, arguments...)...)
	process.AwaitOutput(`"msg":"listening"`)
	i.URL = "http://" + listening.FindStringSubmatch(process.Output())[1]
	return process
}
