package profile

import (
	"encoding/hex"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/base/text"
	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
)

// Values is what placeholders can name.
type Values struct {
	Delivery  *delivery.Delivery
	Attempt   int32
	Time      time.Time
	PlannerID string
}

var placeholders = map[string]func(*Values) string{
	"delivery_id":    func(v *Values) string { return v.Delivery.ID.String() },
	"delivery_code":  func(v *Values) string { return v.Delivery.ID.Code() },
	"delivery_hex":   func(v *Values) string { return hex.EncodeToString(v.Delivery.ID[:]) },
	"endpoint_id":    func(v *Values) string { return v.Delivery.Endpoint.String() },
	"partner_id":     func(v *Values) string { return v.Delivery.Event.PartnerID },
	"event_id":       func(v *Values) string { return v.Delivery.Event.ID },
	"type":           func(v *Values) string { return v.Delivery.Event.Type },
	"document_id":    func(v *Values) string { return v.Delivery.Event.DocumentID },
	"correlation_id": func(v *Values) string { return v.Delivery.Event.CorrelationID },
	"occurred_at":    func(v *Values) string { return text.Time(v.Delivery.Event.OccurredAt) },
	"created_at":     func(v *Values) string { return text.Time(v.Delivery.CreatedAt) },
	"attempt":        func(v *Values) string { return strconv.Itoa(int(v.Attempt)) },
	"t":              func(v *Values) string { return strconv.FormatInt(v.Time.Unix(), 10) },
	"planner_id":     func(v *Values) string { return v.PlannerID },
}

const maxPlaceholders = 32

var placeholderPattern = regexp.MustCompile(`\{([^{}]*)\}`)

// template is text with placeholders.
type template []piece

// piece is literal text, a placeholder with a way to read it, or one that only the caller can fill.
type piece struct {
	literal string
	name    string
	read    func(*Values) string
}

func compileTemplate(written string, callerFills ...string) (template, error) {
	var pieces template
	matches := placeholderPattern.FindAllStringSubmatchIndex(written, -1)
	if len(matches) > maxPlaceholders {
		return nil, fmt.Errorf("has more than %d placeholders", maxPlaceholders)
	}
	if strings.ContainsAny(placeholderPattern.ReplaceAllString(written, ""), "{}") {
		return nil, fmt.Errorf("%.64q has a brace without its partner", written)
	}
	position := 0
	for _, match := range matches {
		name := written[match[2]:match[3]]
		next := piece{name: name, read: placeholders[name]}
		if attribute, found := strings.CutPrefix(name, "attributes."); found {
			next.read = func(v *Values) string { return v.Delivery.Event.Attributes[attribute] }
		}
		if next.read == nil && !slices.Contains(callerFills, name) {
			known := slices.Concat(callerFills, slices.Sorted(maps.Keys(placeholders)), []string{"attributes.NAME"})
			return nil, fmt.Errorf("{%.64s} is not a placeholder here; use one of %s", name, strings.Join(known, ", "))
		}
		if match[0] > position {
			pieces = append(pieces, piece{literal: written[position:match[0]]})
		}
		pieces, position = append(pieces, next), match[1]
	}
	if position < len(written) {
		pieces = append(pieces, piece{literal: written[position:]})
	}
	return pieces, nil
}

func (t template) uses(name string) bool {
	return slices.ContainsFunc(t, func(each piece) bool { return each.name == name })
}

func (t template) text(values *Values) string {
	joined := ""
	for _, each := range t {
		joined += each.literal
		if each.read != nil {
			joined += each.read(values)
		}
	}
	return joined
}

// appendForHeader percent-encodes what a header cannot carry unchanged. The signed
// text uses the same form, so that a receiver can rebuild it from the headers.
func (p piece) appendForHeader(output []byte, values *Values) []byte {
	if p.read == nil {
		return append(output, p.literal...)
	}
	for _, letter := range []byte(p.read(values)) {
		if letter <= ' ' || letter > '~' || letter == '%' {
			output = fmt.Appendf(output, "%%%02X", letter)
		} else {
			output = append(output, letter)
		}
	}
	return output
}
