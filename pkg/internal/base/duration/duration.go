// Package duration reads and writes durations as settings and policies spell them.
package duration

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"
)

// Day is 24 hours.
const Day = 24 * time.Hour

// Duration is a number of seconds, or a string such as "500ms", "30s" or "7d".
type Duration time.Duration

// Parse reads either spelling. It refuses what is negative or longer than ten years.
func Parse(text string) (time.Duration, error) {
	text = strings.TrimSpace(text)
	seconds, err := strconv.ParseFloat(text, 64)
	if err != nil {
		seconds, err = parseUnits(text)
	}
	if err != nil || !(seconds >= 0 && seconds <= (3650*Day).Seconds()) {
		return 0, fmt.Errorf("%.40q is not a duration from 0 to 3650d: use seconds, or a string such as 500ms, 30s or 7d", text)
	}
	return time.Duration(math.Round(seconds*1e6)) * time.Microsecond, nil
}

func parseUnits(text string) (float64, error) {
	count, rest, hasDays := strings.Cut(text, "d")
	if !hasDays {
		parsed, err := time.ParseDuration(text)
		return parsed.Seconds(), err
	}
	days, err := strconv.ParseFloat(count, 64)
	if err != nil || rest == "" {
		return days * Day.Seconds(), err
	}
	parsed, err := time.ParseDuration("+" + rest)
	return days*Day.Seconds() + parsed.Seconds(), err
}

// String uses the largest unit that divides the duration.
func (d Duration) String() string {
	for _, unit := range []struct {
		size time.Duration
		name string
	}{{Day, "d"}, {time.Hour, "h"}, {time.Minute, "m"}, {time.Second, "s"}, {time.Millisecond, "ms"}} {
		if d != 0 && time.Duration(d)%unit.size == 0 {
			return strconv.FormatInt(int64(time.Duration(d)/unit.size), 10) + unit.name
		}
	}
	return time.Duration(d).String()
}

// MarshalText implements encoding.TextMarshaler.
func (d Duration) MarshalText() ([]byte, error) { return []byte(d.String()), nil }

// UnmarshalText implements encoding.TextUnmarshaler.
func (d *Duration) UnmarshalText(text []byte) error {
	parsed, err := Parse(string(text))
	*d = Duration(parsed)
	return err
}

// UnmarshalJSON takes a number as well as a string.
func (d *Duration) UnmarshalJSON(value []byte) error {
	return d.UnmarshalText([]byte(strings.Trim(string(value), `"`)))
}
