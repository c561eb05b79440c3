package e2e

import (
	"net/http"
	"regexp"
	"testing"

	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/harness"
)

func TestTimesAreInUTCWhateverTheMachinesZone(t *testing.T) {
	t.Parallel()
	installed := harness.Install(t)
	installed.Environment = append(installed.Environment, "TZ=Asia/Kolkata")
	process := installed.Serve()
	receiver, _ := harness.Switchable(t, http.StatusInternalServerError)
	endpoint := installed.AddEndpoint("acme", receiver.URL, `"filter": "data.total > 1", "policy": {"retry_intervals": []}`)
	installed.Produce(harness.Event("acme", "d", "e1", `{}`))
	written := installed.AwaitValue("GET "+endpoint.Path, "filter_error.event_id", "e1").Body +
		installed.AwaitValue("GET /v1/dead_letters?content=true", "data.0.event_id", "e1").Body
	for _, path := range []string{endpoint.Path + "/feed", "/v1/events/e1?partner_id=acme", "/v1/partners", "/v1/audit_log", "/v1/overview"} {
		written += installed.Must(200, "GET "+path, "").Body
	}
	inUTC := regexp.MustCompile(`:\d\d(\.\d*[1-9])?Z$`)
	for _, moment := range regexp.MustCompile(`\d{4}-\d\d-\d\dT[\d:.+Z-]+`).FindAllString(written+process.Output(), -1) {
		expect.Equal(t, moment+" is in UTC, without trailing zeros", inUTC.MatchString(moment), true)
	}
}
