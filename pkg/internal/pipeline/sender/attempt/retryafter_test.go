package attempt

import (
	"testing"
	"time"
)

func TestRetryAfterIsReadAsReceiversWriteIt(t *testing.T) {
	now := time.Date(2027, 3, 4, 8, 0, 0, 0, time.UTC)
	for want, forms := range map[time.Duration][]string{
		2 * time.Second: {
			"2", "2.0", "2.", "+2", "02", `"2"`, "2s", "2 seconds", "2, 2", "1804147202",
			"Thu, 04 Mar 2027 08:00:02 GMT", "Thu, 4 Mar 2027 08:00:02 GMT", "Thu, 04 Mar 2027 08:00:02 UTC",
			"Thu, 04 Mar 2027 09:00:02 +0100", "2027-03-04T08:00:02Z",
		},
		500 * time.Millisecond: {"0.5", ".5"},
		0:                      {"", "0", "-2", "NaN", "Inf", "0x2", "2e3", "2ms", "2 minutes", "1804147100", "Thu, 04 Mar 2027 09:00:02 CET"},
	} {
		for _, written := range forms {
			if got := retryAfter(written, now); got != want {
				t.Errorf("%q: got %s, want %s", written, got, want)
			}
		}
	}
}
