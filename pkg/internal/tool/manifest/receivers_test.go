package manifest

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/stack"
)

func TestAFileSetsAndClearsRootsAndSuccessStatuses(t *testing.T) {
	t.Parallel()
	installed := serve(t)
	with := func(lines string) string { return strings.Replace(acme, "rate_limit: 5", lines, 1) }
	roots := func() string {
		root, err := os.ReadFile(stack.NewAuthority(t).File)
		expect.NoError(t, err)
		return "ca_certificate: |" + strings.ReplaceAll("\n"+string(root), "\n", "\n          ") + "\n        policy: {success_statuses: [302]}"
	}
	first := with(roots())
	_, err := apply(t, installed, first)
	expect.NoError(t, err)
	expect.Contains(t, installed.Must(200, "GET /v1/webhook_endpoints", "").Body, "BEGIN CERTIFICATE", `"success_statuses":[302]`)
	for _, step := range [][2]string{{first, ""}, {with(roots()), "update endpoint ca_certificate"}, {with(""), "update endpoint ca_certificate policy"}} {
		changes, err := apply(t, installed, step[0])
		expect.NoError(t, err)
		expect.Equal(t, "the changes", changes, step[1])
	}
	_, err = apply(t, installed, with(`ca_certificate: "${ROOTS}"`))
	expect.Contains(t, fmt.Sprint(err), "unset or empty: ROOTS")
	_, err = apply(t, installed, with("ca_certificate: ca.pem"))
	expect.Contains(t, fmt.Sprint(err), "ca_certificate: must be certificates in PEM")
}

func TestAFileLeavesIncludesAloneUnlessItNamesThem(t *testing.T) {
	t.Parallel()
	installed := serve(t)
	for _, step := range [][2]string{
		{", includes: [order.sent]", `["order.sent"]`}, {", description: Any", `["order.sent"]`}, {", includes: []", ""},
	} {
		_, err := apply(t, installed, "event_types: [{name: order.any"+step[0]+"}]")
		expect.NoError(t, err)
		expect.Equal(t, "includes", installed.Must(200, "GET /v1/event_types/order.any", "").Get("includes"), step[1])
	}
}
