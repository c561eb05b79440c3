package api_test

import (
	"testing"

	"github.com/waybill-hq/waybill/pkg/internal/service/servicetest"
	"github.com/waybill-hq/waybill/test/expect"
)

func TestOnlyAnOperatorSetsMaxWaitingAndNullBringsTheDefaultBack(t *testing.T) {
	t.Parallel()
	installed := servicetest.Install(t)
	installed.Serve("--roles", "api")
	stored := func() string { return installed.Must(200, "GET /v1/partners/acme", "").Get("max_waiting") }
	expect.Equal(t, "the default", installed.Must(201, "POST /v1/partners", `{"id": "plain"}`).Get("max_waiting"), "null")
	installed.Must(201, "POST /v1/partners", `{"id": "acme", "max_waiting": 1}`)
	for _, wrong := range []string{"0", "-1", "1.5", `"7"`, "true", "99999999999999999999"} {
		expect.Contains(t, installed.Must(400, "PATCH /v1/partners/acme", `{"max_waiting": %s}`, wrong).Get("error.message"), "max_waiting: must be")
	}
	partner := installed.As(installed.Must(201, "POST /v1/api_keys", `{"partner_id": "acme"}`).Get("key"))
	partner.Must(403, "PATCH /v1/partners/acme", `{"max_waiting": 9}`)
	partner.Must(400, "PATCH /v1/partners/acme/alerts", `{"max_waiting": 9}`)
	partner.Must(200, "PATCH /v1/partners/acme/alerts", `{"on_failure": {"contact_emails": ["oncall@example.com"]}}`)
	installed.Must(200, "PATCH /v1/partners/acme", `{"name": "Acme"}`)
	expect.Equal(t, "after changes of other fields", stored(), "1")
	installed.Must(200, "PATCH /v1/partners/acme", `{"max_waiting": null}`)
	expect.Equal(t, "after null", stored(), "null")
}
