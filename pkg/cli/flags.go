package cli

import (
	"errors"
	"regexp"
	"strings"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/base/duration"
	"github.com/waybill-hq/waybill/pkg/internal/base/text"
)

// durationFlag takes days too.
type durationFlag time.Duration

func (d *durationFlag) Set(written string) error {
	parsed, err := duration.Parse(written)
	*d = durationFlag(parsed)
	return err
}

func (d *durationFlag) String() string {
	if *d == 0 {
		return "0"
	}
	return duration.Duration(*d).String()
}

func (*durationFlag) Type() string { return "duration" }

// momentFlag is a time, a date in UTC, or an age such as 2h.
type momentFlag struct{ at time.Time }

const momentHelp = "a time such as 2026-01-31T09:30:00Z, a date in UTC, or an age such as 90m or 7d"

// anAge needs a unit, because a bare number could as well be Unix time.
var anAge = regexp.MustCompile(`^([0-9.]+(ms|s|m|h|d))+$`)

func (m *momentFlag) Set(written string) (err error) {
	written = strings.TrimSpace(written)
	switch date, errDate := time.Parse(time.DateOnly, written); {
	case written == "":
		return errors.New("must be " + momentHelp)
	case errDate == nil:
		m.at = date
	case anAge.MatchString(written):
		var ago time.Duration
		ago, err = duration.Parse(written)
		m.at = time.Now().Add(-ago).UTC().Truncate(time.Millisecond)
	default:
		if m.at, err = text.ParseTime(written); err != nil {
			err = errors.New(err.Error() + "; a date in UTC or an age such as 7d will do too")
		}
	}
	return err
}

func (m *momentFlag) String() string {
	if m.at.IsZero() {
		return ""
	}
	return text.Time(m.at)
}

func (*momentFlag) Type() string { return "time" }
