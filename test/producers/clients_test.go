//go:build full

package producers

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/sr/srfake"

	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/harness"
	"github.com/waybill-hq/waybill/test/stack"
)

func clients(t *testing.T) stack.Clients {
	installed, err := stack.InstallClients()
	if err != nil {
		t.Fatal(err)
	}
	return installed
}

func (s *scene) publishWithKcatAndJava() {
	installed := clients(s.t)
	s.run("", "sh", s.snippet("kcat", "publish.sh"))
	s.expect(paidOrder)
	s.run("", "java", "-XX:TieredStopAtLevel=1", "-cp", installed.JavaClassPath, s.snippet("Java", "Publish.java"))
	s.expect(paidOrder)
}

func TestKcatJavaAndGoPublishOneDocumentToOnePartition(t *testing.T) {
	s := serve(t)
	s.publishWithKcatAndJava()
	s.run(harness.Root(), "go", "run", s.snippet("Go", "main.go"))
	s.expect(paidOrder)
	partitions := strings.Fields(s.run("", "kcat", "-C", "-q", "-e", "-b", s.kafka, "-t", s.topic, "-f", `%p\n`))
	if len(partitions) != 3 || len(slices.Compact(slices.Clone(partitions))) != 1 {
		t.Errorf("the three events are on the partitions %v", partitions)
	}
}

func TestKcatAndJavaPublishToDev(t *testing.T) {
	// The installation lends only its environment, which trusts the receiver.
	process := harness.Install(t).Launch("dev", "--prefix", "waybill", "--kafka-brokers", "127.0.0.1:0")
	process.AwaitOutput("Publish an event")
	addresses := regexp.MustCompile(`(?s)API +(\S+).*Kafka +(\S+) +\(publish`).FindStringSubmatch(process.Output())
	newScene(t, harness.NewAPI(t, addresses[1], harness.OperatorKey), addresses[2], "waybill").publishWithKcatAndJava()
}

func TestThePythonSnippets(t *testing.T) {
	python := clients(t).Python
	registry := srfake.New()
	defer registry.Close()
	s := serve(t, "--schema-registry-url", registry.URL(), "--catalogs", "warehouse")

	s.run("", python, s.snippet("A first event", "first.py"))
	s.expect(`order.paid {"total":599}`)
	s.run(harness.Root(), python, s.snippet("Python with a Schema Registry", "publish.py", "http://localhost:8081", registry.URL()))
	s.expect(`inventory.adjusted {"warehouse_id":"WH-2","sku":"MUG","location":"B-14","lot":null,"qty_delta":-2,` +
		`"reason":"DAMAGE","ref":{"kind":"CYCLE_COUNT","id":"CC-508"}}`)
	s.run(harness.Root(), python, s.snippet("Python with fastavro", "publish.py"))
	s.expect(`document.state-changed {"document_ref":{"type":"SHIPPER","source_id":"SO-1","internal_id":"doc-7"},` +
		`"from_state":"PICKING","to_state":"PICKED","actor":{"kind":"USER","id":"zoë"}}`)
}

func TestThePythonProtobufSnippetWithTheIDInTheValueAndInAHeader(t *testing.T) {
	python := clients(t).Python
	registry := srfake.New()
	defer registry.Close()
	s := serve(t, "--schema-registry-url", registry.URL())
	directory := t.TempDir()
	for name, source := range map[string]string{"line.proto": harness.CodeBlocks(t, "publishing.md", "proto")[0], "order.proto": harness.CodeBlocks(t, "publishing.md", "proto")[1]} {
		expect.NoError(t, os.WriteFile(filepath.Join(directory, name), []byte(source), 0o644))
	}
	s.run(directory, python, "-m", "grpc_tools.protoc", "-I.", "--python_out=.", "line.proto", "order.proto")
	// The second run finds the schema that the first has registered.
	const inHeader = `{"auto.register.schemas": False, "schema.id.serializer": __import__("confluent_kafka.schema_registry").schema_registry.header_schema_id_serializer})`
	for _, changes := range [][]string{nil, {"{})", inHeader, "proto-1", "proto-2"}} {
		script := harness.Snippet(t, "publishing.md", "Python with Protobuf", append(changes, "http://localhost:8081", registry.URL(), "localhost:9092", s.kafka, "waybill.events", s.topic)...)
		s.run(directory, python, "-c", script)
		s.expect(`order.paid {"paid_at":"2026-03-01T08:00:00Z","total_cents":59900,"lines":[{"sku":"MUG","quantity":2}],"gift":false}`)
	}
	headers := s.run("", "kcat", "-C", "-q", "-e", "-b", s.kafka, "-t", s.topic, "-f", `%h\n`)
	expect.Equal(t, "records with the id in a header", strings.Count(headers, "__value_schema_id"), 1)
}

// The SDK has a module of its own in testdata, so that Waybill does not depend on it.
func TestTheCloudEventsSnippetInBothModes(t *testing.T) {
	s := serve(t)
	for _, mode := range []string{"Binary", "Structured"} {
		source := s.snippet("The CloudEvents SDK for Go", "main.go", "WithEncodingBinary(", fmt.Sprintf("WithEncoding%s(", mode), "cloud-1", mode)
		s.run(filepath.Join("testdata", "cloudevents"), "go", "run", source)
		s.expect(paidOrder)
	}
}
