package duration_test

import (
	"testing"

	"github.com/waybill-hq/waybill/pkg/internal/base/duration"
)

func TestSpellings(t *testing.T) {
	for written, want := range map[string]string{
		`30`: "30s", `0.5`: "500ms", `"90"`: "90s", `"500ms"`: "500ms", `"7d"`: "7d", `"1d12h"`: "36h", `"1h30m"`: "90m", `0`: "0s",
		`-1`: "", `"1d-1h"`: "", `"soon"`: "", `"NaN"`: "", `1e99`: "", `true`: "", `""`: "",
	} {
		var parsed duration.Duration
		if err := parsed.UnmarshalJSON([]byte(written)); (err != nil) != (want == "") || err == nil && parsed.String() != want {
			t.Errorf("%s: got %s, %v; want %q", written, parsed, err, want)
		}
	}
}
