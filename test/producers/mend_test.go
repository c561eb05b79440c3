//go:build full

package producers

import (
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/harness"
	"github.com/waybill-hq/waybill/test/stack"
)

func TestTheRecipeForInvalidEventsSavesEachAsItCame(t *testing.T) {
	t.Parallel()
	stack.Require(t, "jq", "jq")
	installed := harness.Install(t)
	installed.Serve()
	s := newScene(t, installed.API, installed.Kafka, installed.Prefix)
	const latin1 = `{"id": "1", "type": "order.paid", "partner_id": "acme", "data": {"name": "Zo` + "\xeb" + `"}}`
	values := []string{latin1, "{\n  \"id\": \"é \\n \x1b\"\n}\n", "\xff\xfe{\x00}\x00", "\xc3\x01\x00\x01\x02\x03\x04\x05\x06\x07\x08", "a\x00\x00b", "null"}
	for _, value := range values {
		installed.Produce(&kgo.Record{Key: []byte("k"), Value: []byte(value)})
	}
	installed.Await("GET /v1/dead_letters", "all the letters", func(answer harness.Answer) bool { return answer.Get("data.5.id") != "" })

	directory := t.TempDir()
	shell := func(script string) {
		s.run(directory, "env", "WAYBILL_URL="+installed.URL, "WAYBILL_API_KEY="+harness.OperatorKey, "sh", "-ec", script)
	}
	recipe := harness.CodeBlocks(t, "commands.md", "sh")
	step := slices.IndexFunc(recipe, func(block string) bool {
		return block == harness.Snippet(t, "commands.md", "Correcting an invalid event")
	})
	define := `waybill() { '` + harness.Binary() + `' "$@"; }` + "\n"
	shell(define + recipe[step])
	files, err := filepath.Glob(filepath.Join(directory, "*"))
	expect.NoError(t, err)
	var saved []string
	for _, file := range files {
		content, err := os.ReadFile(file)
		expect.NoError(t, err)
		saved = append(saved, string(content))
	}
	if !slices.Equal(saved, values) {
		t.Fatalf("saved %q, want %q", saved, values)
	}

	expect.NoError(t, os.Rename(files[0], filepath.Join(directory, "dlq_0_17.json")))
	shell(define + recipe[step+1])
	expect.Equal(t, "data", s.receiver.Await(1)[0].Get("data"), `{"name":"Zoë"}`)
}
