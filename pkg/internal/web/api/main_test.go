// These tests run the service inside the test's process, and call it over HTTP. What needs a real process is in test/e2e.
package api_test

import (
	"testing"

	"github.com/waybill-hq/waybill/test/stack"
)

func TestMain(m *testing.M) { stack.Main(m) }
