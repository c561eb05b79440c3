package service

import (
	"os"
	"regexp"
	"testing"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/store/kafka"
)

func TestEveryDeploymentAllowsTheSlowestStop(t *testing.T) {
	// The third term is for leaving the groups.
	const slowest = kafka.HandoverTimeout + shutdownTimeout + 10*time.Second
	for path, setting := range map[string]string{
		"docker-compose.yml":             "stop_grace_period: ",
		"deploy/kubernetes/workers.yaml": "terminationGracePeriodSeconds: ",
		"deploy/debian/waybill.service":  "TimeoutStopSec=",
	} {
		content, err := os.ReadFile("../../../" + path)
		match := regexp.MustCompile(setting + `(\d+)s?\n`).FindSubmatch(content)
		if match == nil {
			t.Fatalf("%s lacks %q: %v", path, setting, err)
		}
		if allowed, _ := time.ParseDuration(string(match[1]) + "s"); allowed < slowest {
			t.Errorf("%s allows %s, and a stop can take %s", path, allowed, slowest)
		}
	}
}
