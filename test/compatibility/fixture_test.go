// Package compatibility opens what earlier releases stored. Each directory of testdata is a stopped
// installation with work under way: its Kafka records, its Redis keys, its history and a backup.
// A fixture is never edited or made again. A release that changes a format adds one; see TestMakeFixture.
package compatibility

import (
	"encoding/json"
	"os"
	"path/filepath"
	"testing"

	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

// The files of a fixture.
const (
	factsFile   = "facts.json"
	recordsFile = "records.json"
	redisFile   = "redis.json"
	backupFile  = "backup.json"
	historyName = "history-0"
)

// facts is what a test must know of the installation.
type facts struct {
	DeliveriesTopicID string
	// Offsets has the committed offsets of each group, by topic and partition. No name has the prefix.
	Offsets    map[string]map[string]map[int32]int64
	Endpoint   harness.Endpoint
	PartnerKey string
	// Answers has the API's answer to each request line.
	Answers map[string]json.RawMessage
}

type storedRecord struct {
	Topic      string
	Partition  int32
	Key, Value []byte
	Headers    [][2]string
}

// storedKey is a Redis key as the commands that make it, since miniredis reads no RDB file.
type storedKey struct {
	Name, Command string
	Calls         [][][]byte
}

// fixture is a directory of testdata.
type fixture struct {
	facts
	directory string
}

func eachFixture(t *testing.T, test func(*testing.T, fixture)) {
	directories, err := filepath.Glob(filepath.Join("testdata", "*"))
	expect.NoError(t, err)
	if len(directories) == 0 {
		t.Fatal("there is no fixture")
	}
	for _, directory := range directories {
		t.Run(filepath.Base(directory), func(t *testing.T) {
			absolute, err := filepath.Abs(directory)
			expect.NoError(t, err)
			test(t, fixture{read[facts](t, directory, factsFile), absolute})
		})
	}
}

func read[T any](t *testing.T, directory, name string) (value T) {
	t.Helper()
	content, err := os.ReadFile(filepath.Join(directory, name))
	expect.NoError(t, err)
	expect.NoError(t, json.Unmarshal(content, &value))
	return value
}
