package text

import (
	"fmt"
	"strings"
	"time"
)

const timeExample = "an RFC 3339 time such as 2026-01-31T09:30:00Z"

var zonedLayouts = []string{
	time.RFC3339, "2006-01-02T15:04:05Z0700", "2006-01-02T15:04:05Z07",
	"2006-01-02T15:04:05 Z07:00", "2006-01-02T15:04:05 Z0700", "2006-01-02T15:04:05 UTC", "2006-01-02T15:04Z07:00",
}

// ParseTime reads a time as people and programs write it, and refuses one that is ambiguous. Blank text gives the zero time.
func ParseTime(written string) (time.Time, error) {
	written = strings.TrimSpace(written)
	if written == "" {
		return time.Time{}, nil
	}
	spelled := strings.ToUpper(written)
	if len(spelled) > 10 && spelled[10] == ' ' {
		spelled = spelled[:10] + "T" + spelled[11:]
	}
	for _, layout := range zonedLayouts {
		if parsed, err := time.Parse(layout, spelled); err == nil {
			return parsed.UTC(), nil
		}
	}
	if number.MatchString(written) {
		return parseNumber(written, time.Now())
	}
	if _, err := time.Parse("2006-01-02T15:04:05", spelled); err == nil {
		return time.Time{}, fmt.Errorf("%.40q has no time zone; add Z or an offset such as +01:00", written)
	}
	return time.Time{}, notATime(written)
}

func notATime(written string) error {
	return fmt.Errorf("%.40q is not %s, or a Unix time in seconds, milliseconds, microseconds or nanoseconds", written, timeExample)
}
