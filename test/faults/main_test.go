//go:build full

// Package faults breaks real processes, servers and connections under steady load, and judges what
// receivers saw. Tests assert on counts and order. Times are only reported, in a table at the end.
package faults

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"text/tabwriter"
	"time"

	"github.com/waybill-hq/waybill/test/harness"
	"github.com/waybill-hq/waybill/test/stack"
)

var (
	long   = flag.Bool("long", false, "also run every fault singly, the seeded mix and the return to baseline")
	seed   = flag.Uint64("seed", 1, "chooses the mix, its victims and the receivers' failures")
	rounds = flag.Int("rounds", 6, "how many pairs of faults each mix has")
)

// shared is what all tests use in turn. Three JVMs are too slow to start for each.
var shared struct {
	once      sync.Once
	err       error
	directory string
	network   *stack.Toxiproxy
	kafka     *stack.KafkaCluster
	figures   []figure
}

func TestMain(m *testing.M) {
	harness.Main(m)
	if shared.kafka != nil {
		shared.kafka.Kill()
	}
	if shared.network != nil {
		shared.network.Kill()
	}
	os.RemoveAll(shared.directory)
	printFigures()
}

func startShared() (err error) {
	if shared.directory, err = os.MkdirTemp("", "waybill-faults-"); err != nil {
		return err
	}
	if shared.network, err = stack.StartToxiproxy(filepath.Join(shared.directory, "toxiproxy")); err != nil {
		return err
	}
	shared.kafka, err = stack.StartKafkaCluster(shared.directory, shared.network, processCount)
	return err
}

func requireLong(t *testing.T) {
	if !*long {
		t.Skip("`make test-faults` runs this")
	}
}

// figure is what one fault cost.
type figure struct {
	fault                          string
	deliveries, repeats, backwards int
	// resumed is the longest wait of a delivery that nothing but the fault held back.
	resumed     time.Duration
	loadAverage string
}

func loadAverage() string {
	content, _ := os.ReadFile("/proc/loadavg") // Other systems leave the column empty.
	minute, _, _ := strings.Cut(string(content), " ")
	return minute
}

func printFigures() {
	if len(shared.figures) == 0 {
		return
	}
	table := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "fault\tdeliveries\trepeats\tbackwards\tresumed\tload average")
	for _, each := range shared.figures {
		fmt.Fprintf(table, "%s\t%d\t%d\t%d\t%.1f s\t%s\n", each.fault, each.deliveries, each.repeats, each.backwards, each.resumed.Seconds(), each.loadAverage)
	}
	table.Flush()
}
