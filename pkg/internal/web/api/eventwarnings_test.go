package api_test

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/waybill-hq/waybill/pkg/internal/model/apitypes"
	"github.com/waybill-hq/waybill/pkg/internal/service/servicetest"
	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/harness"
)

// warningsOf checks events that are given as partner/type, and returns a line for each warning.
func warningsOf(t *testing.T, caller harness.API, routes ...string) string {
	t.Helper()
	var events, lines []string
	for _, route := range routes {
		partner, eventType, _ := strings.Cut(route, "/")
		events = append(events, fmt.Sprintf(`{"partner_id": %q, "type": %q, "data": {}}`, partner, eventType))
	}
	var checked apitypes.Checked
	expect.NoError(t, json.Unmarshal([]byte(caller.Must(200, "POST /v1/events/check", `{"events": [%s]}`, strings.Join(events, ",")).Body), &checked))
	expect.Equal(t, "refused events", len(checked.Refused), 0)
	for _, warning := range checked.Warnings {
		lines = append(lines, fmt.Sprint(warning))
	}
	return strings.Join(lines, "\n")
}

func TestACheckWarnsOfEventsThatNoEndpointWouldGet(t *testing.T) {
	t.Parallel()
	installed := servicetest.Install(t)
	installed.Serve("--roles", "api")
	installed.Must(201, "POST /v1/event_types", `{"name": "order.paid"}`)
	installed.Must(201, "POST /v1/event_types", `{"name": "order.pain"}`)
	installed.Must(201, "POST /v1/partners", `{"id": "acme", "allowed_types": ["order.paid", "stock.low"]}`)
	installed.Must(201, "POST /v1/partners", `{"id": "globex"}`)
	installed.Must(201, "POST /v1/webhook_endpoints", `{"partner_id": "acme", "mode": "poll", "types": ["order.paid", "stock.*"], "filter": "data.total > 5"}`)

	expect.Equal(t, "an operator's warnings",
		warningsOf(t, installed.API, "acme/order.paid", "acne/a", "acne/b", "umbrella/a", "acme/order.payd", "acme/stock.high", "globex/a", "acme/stock.low"),
		`{1 2 there is no partner "acne" acme}
{3 1 there is no partner "umbrella" }
{4 1 no endpoint of the partner "acme" wants the type "order.payd" order.paid}
{5 1 the allowed_types of the partner "acme" lack the type "stock.high" }
{6 1 the partner "globex" has no endpoint }`)
	expect.Equal(t, "a member", installed.Must(200, "POST /v1/events/check", `{"tpye": "a", "data": {}}`).Get("warnings.0.suggestion"), "type")

	partner := installed.As(installed.Must(201, "POST /v1/api_keys", `{"partner_id": "acme", "scopes": ["events:write"]}`).Get("key"))
	expect.Equal(t, "a type near one that is hidden", warningsOf(t, partner, "/order.painn"), `{0 1 no endpoint of the partner "acme" wants the type "order.painn" order.paid}`)
	refusalOf := func(other string) string {
		return partner.Must(404, "POST /v1/events/check", `{"partner_id": %q, "type": "a", "data": {}}`, other).Get("error.message")
	}
	expect.Contains(t, refusalOf("globex"), "not the partner of this key")
	expect.Equal(t, "the refusal of a partner that does not exist", refusalOf("globez"), refusalOf("globex"))
}

func TestACheckOfVeryManyNamesStopsSearching(t *testing.T) {
	t.Parallel()
	installed := servicetest.Install(t)
	installed.Serve("--roles", "api")
	var patterns, unknownPartners, unwantedTypes []string
	for index := range 250 {
		installed.Must(201, "POST /v1/partners", `{"id": "partner-%d"}`, index)
		patterns = append(patterns, fmt.Sprintf(`"kind%d.*"`, index))
	}
	for range 20 {
		installed.Must(201, "POST /v1/webhook_endpoints", `{"partner_id": "partner-0", "mode": "poll", "types": [%s]}`, strings.Join(patterns, ","))
	}
	for index := range 1000 {
		unknownPartners = append(unknownPartners, fmt.Sprintf("partnr-%d/a", index))
		unwantedTypes = append(unwantedTypes, fmt.Sprint("partner-0/other", index))
	}
	expect.Contains(t, warningsOf(t, installed.API, unknownPartners...), `"partnr-0" partner-0}`, `"partnr-999" }`)
	expect.Contains(t, warningsOf(t, installed.API, unwantedTypes...), `wants the type "other799"`, "{800 200 the type was not compared")
}

func TestARefusalOfEventsNamesNoLibrary(t *testing.T) {
	t.Parallel()
	installed := servicetest.Install(t)
	installed.Serve("--roles", "api")
	const good = `{"type":"a","partner_id":"p","attributes":{"a":"\u00e9"},"data":{"n":[1.5,null]}}`
	const batch = `{"events":[` + good + `]}`
	bodies := []string{batch + "x", `{"events":[` + good + `],"events":7}`, `{"events":[` + strings.Repeat("[", 20000)}
	for end := 1; end < len(batch); end++ {
		bodies = append(bodies, batch[:end], batch[:end]+"\x01"+batch[end:])
	}
	for _, body := range bodies {
		expect.Lacks(t, installed.Must(400, "POST /v1/events", "%s", body).Body, "jsontext", "json:", "unmarshal", " Go ")
	}
}
