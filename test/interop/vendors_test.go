// Package interop checks Waybill's deliveries with other people's code, and with the verifiers in the manual.
package interop

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"net/http"
	"testing"

	"github.com/google/go-github/v93/github"
	"github.com/stripe/stripe-go/v85/webhook"

	"github.com/waybill-hq/waybill/test/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

const data = `{"id":"in_1","total":599.00,"note":"é\u00e9<&>"}`

func TestTheManualsVendorProfilesPassTheVendorsChecks(t *testing.T) {
	checks := map[string]func(request harness.Request, secret string) error{
		"github": func(request harness.Request, secret string) error {
			incoming, err := http.NewRequestWithContext(t.Context(), request.Method, request.URI, bytes.NewReader(request.Body))
			if err == nil {
				incoming.Header = request.Header
				_, err = github.ValidatePayload(incoming, []byte(secret))
			}
			return err
		},
		"stripe": func(request harness.Request, secret string) error {
			event, err := webhook.ConstructEventWithOptions(request.Body, request.Header.Get("Stripe-Signature"), secret,
				webhook.ConstructEventOptions{IgnoreAPIVersionMismatch: true})
			if err == nil && (event.Type != "order.changed" || string(event.Data.Raw) != data) {
				t.Errorf("Stripe's library read %+v", event)
			}
			return err
		},
		"shopify": func(request harness.Request, secret string) error {
			digest := hmac.New(sha256.New, []byte(secret))
			digest.Write(request.Body)
			if base64.StdEncoding.EncodeToString(digest.Sum(nil)) != request.Header.Get("X-Shopify-Hmac-Sha256") {
				return errors.New("no match")
			}
			return nil
		},
	}
	installed := harness.Install(t)
	installed.Serve()
	receiver := harness.NewReceiver(t, nil)
	for _, written := range harness.CodeBlocks(t, "profiles.md", "yaml") {
		name := installed.Must(http.StatusCreated, "POST /v1/profiles", written).Get("name")
		installed.AddEndpoint("acme", receiver.URL+"/"+name, `"secret": "shared text", "profile": "`+name+`"`)
	}
	installed.Produce(harness.Event("acme", "d", "e1", data))
	for _, request := range receiver.Await(len(checks)) {
		check := checks[request.URI[1:]]
		if right, wrong := check(request, "shared text"), check(request, "other text"); right != nil || wrong == nil {
			t.Errorf("%s: %v with the right secret, and %v with a wrong one", request.URI, right, wrong)
		}
	}
}
