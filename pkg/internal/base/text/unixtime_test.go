package text

import (
	"strconv"
	"strings"
	"testing"
	"time"
)

var december2026 = time.Date(2026, 12, 1, 0, 0, 0, 0, time.UTC)

func TestAUnixTimeIsReadInEachUnit(t *testing.T) {
	for written, want := range map[string]string{
		"1797822000":          "2026-12-21T03:00:00Z",
		"1797822000.048":      "2026-12-21T03:00:00.048Z",
		"1797822000048":       "2026-12-21T03:00:00.048Z",
		"1797822000048491":    "2026-12-21T03:00:00.048491Z",
		"1797822000048491007": "2026-12-21T03:00:00.048491007Z",
		"9999999999999999999": "2286-11-20T17:46:39.999999999Z",
		"946684800":           "2000-01-01T00:00:00Z",
		"946684800000":        "2000-01-01T00:00:00Z",
	} {
		if got, err := ParseTime(written); err != nil || Time(got) != want {
			t.Errorf("%s: got %v, %v; want %s", written, got, err, want)
		}
	}
}

func TestDigitsThatMayBeADateAreRefusedWithBothReadings(t *testing.T) {
	for written, want := range map[string]string{
		"202603040815":        "the date 2026-03-04 08:15 without a time zone, or Unix milliseconds in the year 1976",
		"260304081500":        "the date 2026-03-04 08:15 without a time zone, or Unix milliseconds in the year 1978",
		"250320260815":        "the date 2026-03-25 08:15",
		"032520260815":        "the date 2026-03-25 08:15",
		"2026030408":          "the date 2026-03-04 08:00 without a time zone, or Unix seconds in the year 2034",
		"2603040815":          "the date 2026-03-04 08:15 without a time zone, or Unix seconds in the year 2052",
		"2026030408150000":    "or Unix microseconds in the year 2034",
		"2026030408150012345": "or Unix nanoseconds in the year 2034",
		"20260304":            "looks like a date",
		"20260304081500":      "looks like a date",
		"20260304081500123":   "looks like a date",
		"639082089000000000":  "is not an RFC 3339 time", // .NET's ticks, which as nanoseconds would be in 1990.
	} {
		if got, err := parseNumber(written, december2026); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, %v; want %q", written, got, err, want)
		}
	}
}

// In 2034, the Unix time of the day spells a date of the 2020s.
func TestNoUnixTimeOfThePresentDayIsDoubted(t *testing.T) {
	for _, now := range []time.Time{december2026, december2026.AddDate(8, 0, 0)} {
		for moment := time.Unix(1e9, 0); moment.Before(now.AddDate(0, 11, 0)); moment = moment.Add(29*time.Hour + 7*time.Second) {
			for _, count := range []int64{moment.Unix(), moment.UnixMilli(), moment.UnixMicro(), moment.UnixNano()} {
				if got, err := parseNumber(strconv.FormatInt(count, 10), now); err != nil || !got.Equal(moment) {
					t.Fatalf("%d in %d: got %v, %v", count, now.Year(), got, err)
				}
			}
		}
	}
}
