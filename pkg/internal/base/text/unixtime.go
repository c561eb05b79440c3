package text

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// number admits a fraction only after a count of seconds.
var number = regexp.MustCompile(`^(?:\d{8,20}|\d{9,10}\.\d{1,9})$`)

// unixUnit is what a Unix time counts.
type unixUnit struct {
	name string
	// fractionDigits is how many of the last digits stand for less than a second.
	fractionDigits int
}

// unixUnits tells the unit by the number of digits. Seconds and milliseconds span 1973 to 2286. The finer units start
// in 2001, because with one digit less they cannot be told from other clocks, such as .NET's ticks and Windows' file times.
var unixUnits = map[int]unixUnit{
	9: {"seconds", 0}, 10: {"seconds", 0},
	12: {"milliseconds", 3}, 13: {"milliseconds", 3},
	16: {"microseconds", 6},
	19: {"nanoseconds", 9},
}

// compactLayouts are the orders in which a date and time are written without separators.
var compactLayouts = []string{"20060102150405", "060102150405", "02012006150405", "01022006150405"}

// parseNumber reads a Unix time, unless the digits may as well be a date without separators, such as 202603040815.
func parseNumber(written string, now time.Time) (time.Time, error) {
	digits, fraction, hasFraction := strings.Cut(written, ".")
	unit, known := unixUnits[len(digits)]
	if !known {
		if _, isDate := compactDate(digits); isDate {
			return time.Time{}, fmt.Errorf("%q looks like a date without separators or a time zone; write %s", written, timeExample)
		}
		return time.Time{}, notATime(written)
	}
	point := len(digits) - unit.fractionDigits
	// Neither has more than ten digits, so both fit.
	seconds, _ := strconv.ParseInt(digits[:point], 10, 64)
	nanoseconds, _ := strconv.ParseInt((digits[point:] + fraction + "000000000")[:9], 10, 64)
	moment := time.Unix(seconds, nanoseconds).UTC()
	if hasFraction || isPresentDay(moment, now) {
		return moment, nil
	}
	if date, isDate := compactDate(digits); isDate {
		return time.Time{}, fmt.Errorf("%q could be the date %s without a time zone, or Unix %s in the year %d; write %s",
			written, date.Format("2006-01-02 15:04"), unit.name, moment.Year(), timeExample)
	}
	return moment, nil
}

// isPresentDay spans from September 2001, when Unix seconds got their tenth digit, to a year from now. Such a time is never doubted,
// although about one in a hundred spells a date by chance. The span grows with the clock, so what is accepted once stays accepted.
func isPresentDay(moment, now time.Time) bool {
	return moment.Unix() >= 1e9 && moment.Before(now.AddDate(1, 0, 0))
}

// compactDate reads digits as a date from 1970 to 2099. They may end after the day, hour or minute, or go on with a fraction of a second.
func compactDate(digits string) (time.Time, bool) {
	for _, layout := range compactLayouts {
		length := min(len(digits), len(layout))
		// Every part has two or four digits, and a fraction has at least two.
		if length%2 != 0 || len(digits) == length+1 {
			continue
		}
		date, err := time.Parse(layout[:length], digits[:length])
		if err == nil && date.Year() >= 1970 && date.Year() < 2100 {
			return date, true
		}
	}
	return time.Time{}, false
}
