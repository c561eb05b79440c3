package manifest

import (
	"fmt"
	"strings"
	"testing"

	"github.com/waybill-hq/waybill/pkg/internal/service/servicetest"
	"github.com/waybill-hq/waybill/pkg/internal/tool/client"
	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/harness"
	"github.com/waybill-hq/waybill/test/stack"
)

func TestMain(m *testing.M) { stack.Main(m) }

const token = "the-token-from-the-environment"

func environment(name string) string { return map[string]string{"TOKEN": token + "\n"}[name] }

func serve(t *testing.T) *harness.Installation {
	installed := servicetest.Install(t)
	installed.Serve("--roles", "api")
	return installed
}

// apply makes the changes that a file asks for, and returns a line for each.
func apply(t *testing.T, installed *harness.Installation, content string) (string, error) {
	file, err := Parse([]byte(content), environment)
	if err != nil {
		return "", err
	}
	api := client.Client{URL: installed.URL, Key: harness.OperatorKey}
	changes, err := Plan(t.Context(), api, file, func(int, int) {})
	var lines []string
	for _, change := range changes {
		line := fmt.Sprint(change.Action, " ", change.Kind)
		for _, field := range change.Fields {
			line += " " + field.Name
			expect.Lacks(t, field.From+field.To, token)
		}
		lines = append(lines, line)
		if change.Action != Keep {
			expect.NoError(t, change.Apply(t.Context(), api, false))
		}
	}
	return strings.Join(lines, "; "), err
}

const acme = `
event_types:
  - name: order.paid
partners:
  - id: acme
    name: Acme
    policy: {timeout: 5s}
    alerts: {on_failure: {contact_emails: ["Ops <ops@example.com>"]}}
    endpoints:
      - url: https://127.0.0.1:1/orders
        types: [order.paid]
        rate_limit: 5
        headers: {X-Tenant: 7}
        auth: {type: bearer, token: "${TOKEN}"}
`

func TestAFileIsAppliedOnceAndThenOnlyItsChanges(t *testing.T) {
	t.Parallel()
	installed := serve(t)
	content := acme
	for _, step := range []struct{ old, new, want string }{
		{"", "", "create event_type; create partner alerts name policy profile; create endpoint auth headers rate_limit types"},
		{"", "", ""},
		{"rate_limit: 5", "rate_limit: 6", "update endpoint rate_limit"},
		{"        rate_limit: 6\n", "", "update endpoint rate_limit"},
		{"    policy: {timeout: 5s}\n", "", "update partner policy"},
		{"name: Acme\n", "name: Acme\n    max_waiting: 1000\n", "update partner max_waiting"},
		{"max_waiting: 1000", `max_waiting: "1000"`, ""},
		{`max_waiting: "1000"`, "max_waiting:", "update partner max_waiting"},
		{"name: Acme\n", "name: Acme\n    key_by: document\n    allowed_types: ['*']\n", ""},
		{"key_by: document\n    allowed_types: ['*']", "key_by: partner\n    allowed_types: [order.*]", "update partner allowed_types key_by"},
		{"", "", ""},
		{"key_by: partner\n    allowed_types: [order.*]", "retry_intervals: [30, 60]\n    on_deactivation: {contact_emails: [a@example.com], sms_notification_name: ''}", "update partner alerts allowed_types key_by policy"},
		{"", "", ""},
		{"name: order.paid\n", "name: order.paid\n    includes: [order.settled]\n", "update event_type includes"},
		{"includes: [order.settled]", "includes: []", "update event_type includes"},
		// Partners set their own alerts, so a file without any leaves them.
		{"    alerts:", "    # alerts:", ""},
		{"- url: https://127.0.0.1:1/orders", "- previous_url: https://127.0.0.1:1/orders\n        url: https://127.0.0.1:1/moved", "update endpoint url"},
		{"", "", ""},
		{"- previous_url: https://127.0.0.1:1/orders\n        url: https://127.0.0.1:1/moved", "- url: https://127.0.0.1:1/second", "create endpoint auth headers types; keep endpoint"},
	} {
		content = strings.Replace(content, step.old, step.new, 1)
		changes, err := apply(t, installed, content)
		expect.NoError(t, err)
		expect.Equal(t, fmt.Sprintf("after %q became %q", step.old, step.new), changes, step.want)
	}
	endpoints := installed.Must(200, "GET /v1/webhook_endpoints", "")
	expect.Equal(t, "URLs", harness.Column(endpoints, "data", "url"), "https://127.0.0.1:1/second https://127.0.0.1:1/moved")
	expect.Equal(t, "a header that was written as a number", endpoints.Get("data.0.headers.X-Tenant"), "7")
	expect.Contains(t, installed.Must(200, "GET /v1/partners/acme", "").Get("alerts"), `"ops@example.com"`)
}

func TestAFaultyFileIsRefusedByNameAndChangesNothing(t *testing.T) {
	t.Parallel()
	installed := serve(t)
	for want, edit := range map[string][2]string{
		"partners.0.endpoints.0.auth.token: must be written as ${NAME}": {"${TOKEN}", "plain"},
		"these variables are unset or empty: OTHER":                     {"${TOKEN}", "${OTHER}"},
		`partners.0.endpoints.0.types: "order.lost" is neither`:         {"[order.paid]", "[order.lost]"},
		"partners.0.endpoints.0.rate_limit: must be a number":           {"rate_limit: 5", "rate_limit: fast"},
		"partners.0.endpoints.0.colour: is not a known field":           {"rate_limit: 5", "colour: red"},
		"partners.0.policy.timeout: must be from":                       {"5s", "5h"},
		"partners.0.max_waiting: must be a whole number from 1":         {"name: Acme", "max_waiting: 0"},
		"partners.0.profile: there is no profile":                       {"name: Acme", "profile: none"},
		"partners.1.id: this partner is in the file twice":              {"partners:", "partners:\n  - id: acme"},
		"partners.0.key_by: must be document or partner":                {"name: Acme", "key_by: site"},
		"partners.0.allowed_types: needs at least one":                  {"name: Acme", "allowed_types: []"},
		"partners.0.on_failure: is given in alerts too":                 {"name: Acme", "on_failure: {}"},
		`partners.0.endpoints.0.types: "order.paid" is outside`:         {"name: Acme", "allowed_types: [invoice.*]"},
		"version: is 2": {"partners:", "version: 2\npartners:"},
	} {
		_, err := apply(t, installed, strings.Replace(acme, edit[0], edit[1], 1))
		expect.Contains(t, fmt.Sprint(err), want)
	}
	expect.Equal(t, "partners", installed.Must(200, "GET /v1/partners", "").Get("data"), "[]")
}

func TestEndpointsThatShareAURLAreToldApartByTheirTypes(t *testing.T) {
	t.Parallel()
	installed := serve(t)
	installed.Must(201, "POST /v1/partners", `{"id": "c00"}`)
	for _, topic := range []string{"order.*", "parcel.*"} {
		installed.Must(201, "POST /webhooks", `{"site_id": "c00", "webhook": {"url": "https://127.0.0.1:1/", "topics": [%q]}}`, topic)
	}
	const site = `partners: [{id: c00, endpoints: [{url: "https://127.0.0.1:1/", types: [order.*], rate_limit: 5}, {url: "https://127.0.0.1:1/", types: [parcel.*]}]}]`
	changes, err := apply(t, installed, site)
	expect.NoError(t, err)
	expect.Equal(t, "changes", changes, "update endpoint rate_limit")
	_, err = apply(t, installed, strings.Replace(site, "order.*", "'*'", 1))
	expect.Contains(t, fmt.Sprint(err), "their types do not tell")
}
