//go:build schemathesis

package e2e

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/harness"
)

func TestSchemathesisFindsNoServerErrorAndNoAnswerOutsideTheSchema(t *testing.T) {
	installed := harness.Install(t)
	pipeline := installed.Serve("--catalogs", "warehouse")
	receiver, _ := harness.Switchable(t, 403)
	endpoint := installed.AddEndpoint("acme", receiver.URL, `"profile": "fgai"`)
	installed.Produce(harness.Steps("acme", 2, 0, 2)...)
	installed.Consume("outcomes", 4)
	delivery := installed.Must(200, "GET "+endpoint.Path+"/deliveries", "").Get("data.0.id")
	// With no sender running, nothing goes to the URLs that schemathesis makes up.
	pipeline.Stop()
	installed.Serve("--roles", "api")

	directory := t.TempDir()
	run := func(arguments ...string) {
		command := exec.CommandContext(t.Context(), "schemathesis", append([]string{
			"run", installed.URL + "/openapi.json", "--header", "Authorization: Bearer " + harness.OperatorKey, "--seed", "1", "--max-examples", "25", "--no-color",
			"--checks", "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance",
		}, arguments...)...)
		command.Dir = directory
		output, err := command.CombinedOutput()
		t.Logf("%s", output)
		if err != nil {
			t.Error(err)
		}
	}
	// First with the ids of real objects, which it would never guess, and then with its own.
	config := filepath.Join(directory, "schemathesis.toml")
	expect.Equal(t, "writing", os.WriteFile(config, fmt.Appendf(nil, "[parameters]\n\"path.id\" = %q\n\"path.delivery_id\" = %q\n", endpoint.ID, delivery), 0o600), nil)
	run("--include-path-regex", "/v1/webhook_endpoints/", "--exclude-method", "DELETE", "--phases", "coverage,fuzzing")
	expect.Equal(t, "removing", os.Remove(config), nil)
	run()
}
