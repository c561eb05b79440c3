package jsonform

import (
	"fmt"
	"strings"
	"time"
)

// Day is the unit of a date.
const Day = 24 * time.Hour

// Precision is how much of a moment is written.
type Precision string

// Each is the layout of what follows the year.
const (
	Date      Precision = "-01-02"
	LocalTime Precision = Date + "T15:04:05.999999999"
	UTC       Precision = LocalTime + "Z"
)

// Since1970 counts units, of which a day must have a whole number. A count of days must fit in 32 bits.
func Since1970(count int64, unit time.Duration) time.Time {
	perDay := int64(Day / unit)
	return time.Unix(count/perDay*int64(Day/time.Second), count%perDay*int64(unit)).UTC()
}

// AppendTime writes RFC 3339. A year that this cannot hold gets a sign and at least six digits, as ISO 8601 allows and JavaScript reads.
// Databases use such years for "never" and "infinity", which must not cost the rest of the event.
func AppendTime(output []byte, moment time.Time, precision Precision) []byte {
	layout := `"%04d`
	if moment.Year() < 0 || moment.Year() > 9999 {
		layout = `"%+07d`
	}
	return append(moment.AppendFormat(fmt.Appendf(output, layout, moment.Year()), string(precision)), '"')
}

// AppendTimeOfDay counts units of at most a second since midnight. It also takes PostgreSQL's 24:00:00, and MySQL's -838:59:59.
func AppendTimeOfDay(output []byte, count int64, unit time.Duration) []byte {
	sign, seconds, nanoseconds := split(count, unit)
	return fmt.Appendf(output, `"%s%02d:%02d:%02d%s"`, sign, seconds/3600, seconds/60%60, seconds%60, Fraction(nanoseconds))
}

// AppendDuration counts units of at most a second, and writes them as Protobuf's JSON does: "1.5s".
func AppendDuration(output []byte, count int64, unit time.Duration) []byte {
	sign, seconds, nanoseconds := split(count, unit)
	return fmt.Appendf(output, `"%s%d%ss"`, sign, seconds, Fraction(nanoseconds))
}

func split(count int64, unit time.Duration) (sign string, seconds, nanoseconds uint64) {
	magnitude, perSecond := uint64(count), uint64(time.Second/unit)
	if count < 0 {
		sign, magnitude = "-", -magnitude
	}
	return sign, magnitude / perSecond, magnitude % perSecond * uint64(unit)
}

// Fraction returns less than a second as a point and its digits, or nothing for none.
func Fraction(nanoseconds uint64) string {
	return strings.TrimRight(fmt.Sprintf(".%09d", nanoseconds), ".0")
}
