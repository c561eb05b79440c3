// Package e2e tests the built binary through what users touch. It runs on
// embedded servers, and on Apache Kafka and Redis under the build tag "full".
package e2e

import (
	"math/rand/v2"
	"net/http"
	"strings"
	"testing"

	"github.com/waybill-hq/waybill/test/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

const quickRetries = `"policy": {"retry_intervals": ["20ms", "20ms", "20ms", "20ms", "20ms", "20ms", "20ms", "20ms", "20ms", "20ms", "20ms", "20ms"], "jitter": 0, "timeout": "5s"}`

func failOneInTen() func(harness.Request, http.Header) int {
	random := rand.New(rand.NewPCG(1, 1))
	return func(harness.Request, http.Header) int {
		if random.IntN(10) == 0 {
			return http.StatusInternalServerError
		}
		return http.StatusOK
	}
}

func awaitNotReady(t *testing.T, installed *harness.Installation, cause string) {
	t.Helper()
	installed.Await("GET /readyz", cause, func(answer harness.Answer) bool {
		return answer.Status == http.StatusServiceUnavailable && strings.Contains(answer.Body, cause)
	})
	installed.Must(http.StatusOK, "GET /healthz", "")
}
