package console

import (
	"fmt"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/go-json-experiment/json/jsontext"
)

// maxIndentBytes is the most JSON that is indented, which can multiply its size by its depth.
const maxIndentBytes = 64 << 10

// sentence makes one of the API's messages read as a page's.
func sentence(message string) string {
	if message == "" || strings.HasSuffix(message, ".") {
		return capital(message)
	}
	return capital(message) + "."
}

func capital(value string) string {
	first, size := utf8.DecodeRuneInString(value)
	if size == 0 {
		return ""
	}
	return string(unicode.ToUpper(first)) + value[size:]
}

// words turns a name of the API's, such as pending_approval, into a label.
func words(name string) string { return capital(strings.ReplaceAll(name, "_", " ")) }

// tone is the colour of a status. The word is always there too.
func tone(status string) string {
	switch status {
	case "active", "succeeded", "accepted", "completed":
		return "good"
	case "pending", "running":
		return "busy"
	case "paused", "pending_approval", "failing", "backlog", "unrouted", "expired":
		return "warn"
	case "failed", "disabled", "suspended", "down", "unreadable", "invalid", "invalid_event", "rejected", "exhausted":
		return "bad"
	}
	return "plain"
}

func count(number int64) string {
	digits := strconv.FormatInt(number, 10)
	for at := len(digits) - 3; at > 0 && digits[at-1] != '-'; at -= 3 {
		digits = digits[:at] + "," + digits[at:]
	}
	return digits
}

func plural(number int64, one, many string) string {
	if number == 1 {
		return "1 " + one
	}
	return count(number) + " " + many
}

// rate never shows a trickle as nothing.
func rate(perSecond float64) string {
	switch {
	case perSecond == 0:
		return "0"
	case perSecond < 0.1:
		return "<0.1"
	case perSecond < 100:
		return strconv.FormatFloat(perSecond, 'f', 1, 64)
	}
	return count(int64(perSecond + 0.5))
}

func span(length time.Duration) string {
	length = length.Abs()
	switch {
	case length < time.Minute:
		return fmt.Sprintf("%d s", length/time.Second)
	case length < 2*time.Hour:
		return fmt.Sprintf("%d min", length/time.Minute)
	case length < 48*time.Hour:
		return fmt.Sprintf("%d h", length/time.Hour)
	}
	return fmt.Sprintf("%d days", length/(24*time.Hour))
}

func seconds(length float64) string { return span(time.Duration(length * float64(time.Second))) }

func milliseconds(length float64) string {
	switch {
	case length < 10:
		return fmt.Sprintf("%.1f ms", length)
	case length < 1000:
		return fmt.Sprintf("%.0f ms", length)
	}
	return fmt.Sprintf("%.1f s", length/1000)
}

func ago(moment time.Time) string {
	switch since := time.Since(moment); {
	case since.Abs() < time.Second:
		return "just now"
	case since < 0:
		return "in " + span(since)
	default:
		return span(since) + " ago"
	}
}

func exact(moment time.Time) string { return moment.UTC().Format("2 Jan 2006, 15:04:05 UTC") }

// indent adds only whitespace, so numbers and escapes are shown as they were published.
func indent(compact jsontext.Value) string {
	indented := compact.Clone()
	if len(compact) > maxIndentBytes || indented.Indent(jsontext.WithIndent("  ")) != nil {
		return string(compact)
	}
	return string(indented)
}
