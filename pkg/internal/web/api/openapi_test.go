package api_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"flag"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/santhosh-tekuri/jsonschema/v6"

	"github.com/waybill-hq/waybill/pkg/internal/model/profile"
	"github.com/waybill-hq/waybill/pkg/internal/service/servicetest"
	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/harness"
)

var update = flag.Bool("update", false, "rewrite schemas/openapi.json")

func TestTheOpenAPIDocumentInTheRepositoryIsCurrent(t *testing.T) {
	t.Parallel()
	installed := servicetest.Install(t)
	installed.Serve("--roles", "api")
	served, path := installed.As("").Must(200, "GET /openapi.json", "").Body, filepath.Join(harness.Root(), "schemas", "openapi.json")
	if *update {
		expect.Equal(t, "writing", os.WriteFile(path, []byte(served), 0o644), nil)
	}
	if kept, _ := os.ReadFile(path); string(kept) != served {
		t.Error("schemas/openapi.json is stale; run `make generate`")
	}
	installed.Must(201, "POST /v1/event_types", `{"name": "paid", "example": {"total": 599.00}, "schema": {"required": ["total"]}}`)
	expect.Contains(t, installed.Must(200, "GET /openapi.json", "").Get("webhooks.paid.post.requestBody.content.application/json.schema.properties.data.allOf.0.required"), "total")
	expect.Equal(t, "a type's payload", installed.Must(200, "GET /openapi.json", "").Get("webhooks.paid.post.requestBody.content.application/json.example.data.total"), "599.00")
}

// documentedWebhook is what a handler is written from.
type documentedWebhook struct {
	Post struct {
		Parameters  []struct{ Name string }
		RequestBody struct {
			Content map[string]struct{ Schema, Example json.RawMessage }
		}
	}
}

func validate(schema, body []byte) error {
	parsedSchema, errSchema := jsonschema.UnmarshalJSON(bytes.NewReader(schema))
	parsedBody, errBody := jsonschema.UnmarshalJSON(bytes.NewReader(body))
	compiler := jsonschema.NewCompiler()
	if err := errors.Join(errSchema, errBody, compiler.AddResource("body.json", parsedSchema)); err != nil {
		return err
	}
	compiled, err := compiler.Compile("body.json")
	if err != nil {
		return err
	}
	return compiled.Validate(parsedBody)
}

func TestTheDocumentDescribesTheRequestsThatItsReaderGets(t *testing.T) {
	t.Parallel()
	installed := servicetest.Install(t)
	installed.Serve()
	installed.Must(201, "POST /v1/event_types", `{"name": "paid", "example": {"total": 599.00}, "schema": {"required": ["total"], "properties": {"total": {"type": "number"}}}}`)
	installed.Must(201, "POST /v1/profiles", `{"name": "ours", "body": [1, {"id": "evt_{delivery_code}", "object": "{data}"}], "headers": {"X-S": "{signatures}"}, "signature": {"signs": "{body}"}}`)
	for _, name := range append(slices.Sorted(maps.Keys(profile.BuiltIn())), "ours") {
		installed.Must(201, "POST /v1/partners", `{"id": %q, "profile": %[1]q}`, name)
		partner := installed.As(installed.Must(201, "POST /v1/api_keys", `{"partner_id": %q}`, name).Get("key"))
		receiver := harness.NewReceiver(t, nil)
		installed.AddEndpoint(name, receiver.URL, "")
		installed.Must(202, "POST /v1/events", `{"type": "paid", "partner_id": %q, "data": {"total": 7}}`, name)
		request := receiver.Await(1)[0]

		var webhook documentedWebhook
		described := partner.Must(200, "GET /openapi.json", "").Get("webhooks.paid")
		expect.NoError(t, json.Unmarshal([]byte(described), &webhook))
		body := webhook.Post.RequestBody.Content["application/json"]
		expect.Equal(t, name+": a real body", validate(body.Schema, request.Body), nil)
		expect.Equal(t, name+": the example", validate(body.Schema, body.Example), nil)
		expect.Contains(t, string(body.Example), "599.00")
		if validate(body.Schema, bytes.Replace(request.Body, []byte(`"total":7`), []byte(`"total":"7"`), 1)) == nil {
			t.Errorf("%s: the schema does not reach the data: %s", name, body.Schema)
		}
		expect.Equal(t, name+": headers", len(webhook.Post.Parameters), strings.Count(installed.Must(200, "GET /v1/profiles/"+name, "").Get("headers"), `":"`))
		for _, header := range webhook.Post.Parameters {
			expect.Equal(t, name+": a request has "+header.Name, request.Header.Get(header.Name) != "", true)
		}
		if name != "ours" {
			expect.Equal(t, name+": without a key", installed.As("").Must(200, "GET /openapi.json?profile="+name, "").Get("webhooks.paid"), described)
		}
	}
	installed.Must(200, "GET /openapi.json?profile=ours", "")
	installed.As("").Must(404, "GET /openapi.json?profile=ours", "")
	installed.As(installed.Must(201, "POST /v1/api_keys", `{"partner_id": "fpt"}`).Get("key")).Must(404, "GET /openapi.json?profile=ours", "")
	expect.Contains(t, installed.As("a key that has been revoked").Must(200, "GET /openapi.json", "").Get("webhooks.paid"), "webhook-signature")
}
