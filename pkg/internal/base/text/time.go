package text

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// Nine or ten digits are seconds and twelve or thirteen are milliseconds: both
// span 1973 to 2286. Other lengths could be a date or another unit.
var unixTime = regexp.MustCompile(`^(?:(\d{9,10})(?:\.(\d{1,9}))?|(\d{12,13}))$`)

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
	if parts := unixTime.FindStringSubmatch(written); parts != nil {
		number := func(digits string) int64 {
			parsed, _ := strconv.ParseInt(digits, 10, 64) // The pattern admits only digits that fit.
			return parsed
		}
		if parts[3] != "" {
			return time.UnixMilli(number(parts[3])).UTC(), nil
		}
		return time.Unix(number(parts[1]), number((parts[2] + "000000000")[:9])).UTC(), nil
	}
	if _, err := time.Parse("2006-01-02T15:04:05", spelled); err == nil {
		return time.Time{}, fmt.Errorf("%.40q has no time zone; add Z or an offset such as +01:00", written)
	}
	return time.Time{}, fmt.Errorf("%.40q is not an RFC 3339 time such as 2026-01-31T09:30:00Z, or Unix seconds or milliseconds", written)
}
