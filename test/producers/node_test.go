//go:build full

package producers

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/harness"
	"github.com/waybill-hq/waybill/test/stack"
)

// nodeProject writes a TypeScript snippet as publish.mts, in a directory that has the packages from npm.
func (s *scene) nodeProject(heading string, pairs ...string) (directory string) {
	s.t.Helper()
	modules, err := stack.NodeModules()
	expect.NoError(s.t, err)
	directory = filepath.Dir(harness.WriteFile(s.t, "publish.mts", harness.Snippet(s.t, "publishing.md", heading, pairs...)))
	expect.NoError(s.t, os.Symlink(modules, filepath.Join(directory, "node_modules")))
	return directory
}

// runTypeScript checks the project's types, and then runs it. It takes the packages' own declarations on trust, which saves seconds.
func (s *scene) runTypeScript(directory string) {
	s.t.Helper()
	s.run(directory, "node_modules/.bin/tsc", "--strict", "--skipLibCheck", "--module", "nodenext", "--target", "es2022", "--lib", "es2022", "publish.mts")
	s.run(directory, "node", "publish.mjs")
}

func TestTheNodeSnippetPublishesToThePartitionThatTheAPIChooses(t *testing.T) {
	t.Parallel()
	s := serve(t)
	// This key has a negative hash, for which the client's default partitioner differs from Java's.
	s.runTypeScript(s.nodeProject("Node", "localhost:9092", s.kafka, "waybill.events", s.topic))
	s.expect(`order.paid {"total":599}`)
	s.api.Must(202, "POST /v1/events", `{"type": "order.paid", "partner_id": "acme", "document_id": "SO-1", "data": {"total": 599.00}}`)
	s.expect(paidOrder)
	stack.Require(t, "kcat", "kcat")
	partitions := strings.Fields(s.run("", "kcat", "-C", "-q", "-e", "-b", s.kafka, "-t", s.topic, "-f", `%p\n`))
	if len(partitions) != 2 || partitions[0] != partitions[1] {
		t.Errorf("the two events are on the partitions %v", partitions)
	}
}

// emptyObject finds a member that can hold nothing. The generator also declares the document's unused sections so, on lines that start with export.
var emptyObject = regexp.MustCompile(`(?m)^\s.*Record<string, never>.*`)

func TestAClientGeneratedFromTheOpenAPIDocumentPublishes(t *testing.T) {
	t.Parallel()
	s := serve(t, "--catalogs", "warehouse,fulfillbot,fibric")
	directory := s.nodeProject("A generated client", "http://localhost:8080", s.api.URL, "${process.env.WAYBILL_API_KEY}", s.api.Key)
	served := harness.WriteFile(t, "served.json", s.api.Must(200, "GET /openapi.json", "").Body)
	// The served document adds the webhooks of the catalog.
	for output, document := range map[string]string{"waybill.mts": filepath.Join(harness.Root(), "schemas", "openapi.json"), "served.mts": served} {
		s.run(directory, "node_modules/.bin/openapi-typescript", document, "-o", output)
		generated, err := os.ReadFile(filepath.Join(directory, output))
		expect.NoError(t, err)
		expect.Equal(t, "members of "+output+" that can hold nothing", strings.Join(emptyObject.FindAllString(string(generated), -1), "\n"), "")
	}
	s.runTypeScript(directory)
	s.expect(`order.paid {"total":599}`)
}
