//go:build full

package faults

import (
	"fmt"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"testing"

	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/harness"
	"github.com/waybill-hq/waybill/test/stack"
)

func TestRunningOutOfFileDescriptorsUsesNoAttempt(t *testing.T) {
	stack.Require(t, "prlimit", "util-linux")
	installed := harness.Install(t, "--partitions", "1")
	process := installed.Serve()
	// The first delivery makes every connection to Kafka and Redis that the second will need.
	warm, cold := harness.NewReceiver(t, nil), harness.NewReceiver(t, nil)
	installed.AddEndpoint("warm", warm.URL, "")
	installed.AddEndpoint("cold", cold.URL, `"policy": {"retry_intervals": []}`)
	installed.Produce(harness.Event("warm", "d", "e1", `{}`))
	installed.AwaitValue("GET /v1/events/e1?partner_id=warm", "deliveries.0.status", "succeeded")
	limit := func(descriptors string) {
		if output, err := exec.Command("prlimit", "--pid", strconv.Itoa(process.ID), "--nofile="+descriptors+":").CombinedOutput(); err != nil {
			t.Fatalf("%v: %s", err, output)
		}
	}
	limit("3")
	installed.Produce(harness.Event("cold", "d", "e2", `{}`))
	harness.Eventually(t, "the request to be tried", func() (string, bool) {
		output := process.Output()
		return output, strings.Contains(output, "run out of file descriptors") || strings.Contains(output, "dead-lettered")
	})
	limit("1024")
	expect.Lacks(t, process.Output(), "dead-lettered")
	if !t.Failed() {
		expect.Equal(t, "attempts", installed.AwaitValue("GET /v1/events/e2?partner_id=cold", "deliveries.0.status", "succeeded").Get("deliveries.0.attempt"), "1")
	}
}

func TestAFilterNamesATimeZoneOnAMachineThatHasNone(t *testing.T) {
	requireLong(t)
	installed := harness.Install(t)
	installed.Binary = harness.WriteFile(t, "waybill", fmt.Sprintf("#!/bin/sh\n"+
		`exec unshare --map-root-user --mount sh -c 'mount -t tmpfs none /usr/share && GOROOT=/none exec "$0" "$@"' %q "$@"`, harness.Binary()))
	expect.NoError(t, os.Chmod(installed.Binary, 0o700))
	installed.Serve()
	receiver := harness.NewReceiver(t, nil)
	installed.AddEndpoint("acme", receiver.URL, `"filter": "date(data.at, '2006-01-02 15:04', 'Asia/Tokyo') < date('2026-01-01T00:00:00Z')"`)
	installed.Produce(harness.Event("acme", "d", "late", `{"at":"2026-01-01 09:30"}`), harness.Event("acme", "d", "early", `{"at":"2026-01-01 08:30"}`))
	expect.Equal(t, "the first delivery", receiver.Await(1)[0].Get("data.at"), "2026-01-01 08:30")
}
