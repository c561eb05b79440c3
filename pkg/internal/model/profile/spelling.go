package profile

import (
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
)

// A spelling is a text of a request that holds the delivery's id, such as "whk_{delivery_code}".
// It is the only id that a receiver knows, so it must lead back to the delivery.

// maxSpellingBytes is far more than anyone pastes, and bounds the work of matching.
const maxSpellingBytes = 1024

// idPatterns capture what ids.ParseBareDelivery reads.
var idPatterns = map[string]string{
	"delivery_id":   `dlv_([0-9A-Za-z]{26})`,
	"delivery_code": `([0-9A-Za-z]{26})`,
	"delivery_hex":  `([0-9A-Fa-f]{32})`,
}

// DeliveriesSpelled returns the ids that the profile would send as this text.
func (p *Profile) DeliveriesSpelled(text string) (found []ids.Delivery) {
	if len(text) > maxSpellingBytes {
		return nil
	}
	for _, spelling := range p.spellings {
		match := spelling.FindStringSubmatch(text)
		if match == nil {
			continue
		}
		if id, valid := ids.ParseBareDelivery(match[1]); valid {
			found = append(found, id)
		}
	}
	return found
}

// compileSpellings needs the body and the headers compiled.
func (p *Profile) compileSpellings() {
	for _, pieces := range slices.Concat(p.bodyTexts, slices.Collect(maps.Values(p.headers))) {
		if spelling := pieces.spelling(); spelling != nil {
			p.spellings = append(p.spellings, spelling)
		}
	}
}

// spelling returns nil for a template without the delivery's id.
func (t template) spelling() *regexp.Regexp {
	var pattern strings.Builder
	hasID := false
	for _, each := range t {
		switch {
		case each.name == "":
			pattern.WriteString(regexp.QuoteMeta(each.literal))
		case idPatterns[each.name] != "":
			pattern.WriteString(idPatterns[each.name])
			hasID = true
		default:
			pattern.WriteString(".*")
		}
	}
	if !hasID {
		return nil
	}
	// It fails only for a header that is not UTF-8, which nobody could paste.
	compiled, _ := regexp.Compile("(?s)^" + pattern.String() + "$")
	return compiled
}
