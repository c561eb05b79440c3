package confluent

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"

	"github.com/twmb/franz-go/pkg/sr"
	"github.com/twmb/franz-go/pkg/sr/srfake"

	"github.com/waybill-hq/waybill/pkg/internal/base/secret"
	"github.com/waybill-hq/waybill/test/expect"
)

func TestABearerTokenGoesWithTheClusterAndThePool(t *testing.T) {
	fake := srfake.New(srfake.WithAuth("Bearer hunter2"))
	defer fake.Close()
	var beside atomic.Value
	fake.Intercept(func(_ http.ResponseWriter, request *http.Request) bool {
		beside.Store(request.Header.Get("Target-Sr-Cluster") + " " + request.Header.Get("Confluent-Identity-Pool-Id"))
		return false
	})
	for token, works := range map[secret.Text]bool{"hunter2": true, "hunter3": false} {
		registry, err := New(Access{URL: secret.Text(fake.URL()), Token: token, Cluster: "lsrc-1", IdentityPool: "pool-2"}, nil)
		expect.NoError(t, err)
		err = registry.Probe(t.Context())
		expect.Equal(t, "whether it works", err == nil, works)
		expect.Lacks(t, fmt.Sprint(err), "hunter")
	}
	expect.Equal(t, "the other headers", fmt.Sprint(beside.Load()), "lsrc-1 pool-2")
}

func TestAnOAuthTokenIsKeptUntilItIsRefused(t *testing.T) {
	var issued atomic.Int32
	issuer := httptest.NewServer(http.HandlerFunc(func(writer http.ResponseWriter, request *http.Request) {
		if _, password, _ := request.BasicAuth(); password != "hunter2" || request.FormValue("scope") != "read" {
			http.Error(writer, "no client has the secret "+password+request.FormValue("client_secret"), http.StatusBadRequest)
			return
		}
		writer.Header().Set("Content-Type", "application/json")
		fmt.Fprintf(writer, `{"access_token": "token-%d", "expires_in": 3600}`, issued.Add(1))
	}))
	defer issuer.Close()
	fake := srfake.New(srfake.WithAuth("Bearer token-2"))
	defer fake.Close()
	with := func(clientSecret secret.Text) *Registry {
		registry, err := New(Access{URL: secret.Text(fake.URL()), OAuth: OAuth{issuer.URL, "waybill", clientSecret, []string{"read"}}}, nil)
		expect.NoError(t, err)
		return registry
	}
	registry := with("hunter2")
	expect.Contains(t, fmt.Sprint(registry.Probe(t.Context())), "its credentials")
	for range 3 {
		expect.NoError(t, registry.Probe(t.Context()))
	}
	expect.Equal(t, "tokens", issued.Load(), 2)

	_, err := with("hunter3").Writer(t.Context(), ID{Number: 1})
	expect.Contains(t, fmt.Sprint(err), "OAUTH_TOKEN_URL: it answered 400")
	expect.Lacks(t, fmt.Sprint(err), "hunter")
}

func TestAReferenceIsInTheContextOfItsSchema(t *testing.T) {
	fake := srfake.New()
	defer fake.Close()
	fake.SeedSchema("line/v1", 1, 1, sr.Schema{Type: sr.TypeProtobuf, Schema: `syntax = "proto3"; message Line { string wrong = 1; }`})
	fake.SeedSchema(":.eu:line/v1", 1, 1, sr.Schema{Type: sr.TypeProtobuf, Schema: `syntax = "proto3"; message Line { string sku = 1; }`})
	fake.SeedSchema(":.eu:orders-value", 1, 2, sr.Schema{
		Type: sr.TypeProtobuf, Schema: `syntax = "proto3"; import "line.proto"; message Order { Line line = 1; }`,
		References: []sr.SchemaReference{{Name: "line.proto", Subject: "line/v1", Version: 1}},
	})
	for _, subject := range []string{SubjectOf("", "orders", "value"), SubjectOf(".eu", "renamed", "value")} {
		writer, err := connectTo(t, fake.URL()).Writer(t.Context(), ID{Number: 2, Subject: subject})
		expect.NoError(t, err)
		expect.NoError(t, writer.Refusal)
		message, _, err := writer.Protobuf.Choose([]byte{0})
		expect.NoError(t, err)
		got, err := message.JSON([]byte("\x0a\x00"))
		expect.NoError(t, err)
		expect.Equal(t, subject, string(got), `{"line":{"sku":""}}`)
	}
}
