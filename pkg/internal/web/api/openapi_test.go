package api_test

import (
	"flag"
	"os"
	"path/filepath"
	"testing"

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
	expect.Contains(t, installed.Must(200, "GET /openapi.json", "").Get("webhooks.paid.post.requestBody.content.application/json.schema.allOf.0.required"), "total")
	expect.Equal(t, "a type's payload", installed.Must(200, "GET /openapi.json", "").Get("webhooks.paid.post.requestBody.content.application/json.example.total"), "599.00")
}
