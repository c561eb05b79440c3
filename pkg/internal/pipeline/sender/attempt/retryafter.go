package attempt

import (
	"math"
	"net/http"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/model/policy"
)

// someSeconds also takes a fraction, a unit, and the list that a proxy makes of a header that came twice.
var someSeconds = regexp.MustCompile(`^\+?(\d+\.?\d*|\.\d+) ?(?i:s|secs?|seconds?)? ?(?:,.*)?$`)

// dateLayouts are what libraries write where HTTP's own form is wanted. None leaves the zone in doubt.
var dateLayouts = []string{"Mon, 2 Jan 2006 15:04:05 GMT", "Mon, 2 Jan 2006 15:04:05 UTC", "Mon, 2 Jan 2006 15:04:05 -0700", time.RFC3339}

const (
	// maxRetryAfterBytes is more than any of these forms needs.
	maxRetryAfterBytes = 128
	// A number within nearNow of the present Unix time is that time, and not a wait of decades.
	nearNow = 30 * 24 * time.Hour
)

// retryAfter returns 0 for a header that is missing, malformed or in the past.
func retryAfter(header string, now time.Time) time.Duration {
	header = strings.Trim(header, `" `)
	if header == "" || len(header) > maxRetryAfterBytes {
		return 0
	}
	if match := someSeconds.FindStringSubmatch(header); match != nil {
		seconds, _ := strconv.ParseFloat(match[1], 64) // The pattern has checked it.
		if left := seconds - float64(now.UnixMilli())/1000; math.Abs(left) < nearNow.Seconds() {
			seconds = max(left, 0)
		}
		return time.Duration(min(seconds, policy.MaxRetryAfter.Seconds()) * float64(time.Second))
	}
	date, err := http.ParseTime(header)
	for _, layout := range dateLayouts {
		if err != nil {
			date, err = time.Parse(layout, header)
		}
	}
	if err != nil {
		return 0
	}
	return min(max(date.Sub(now), 0), policy.MaxRetryAfter)
}
