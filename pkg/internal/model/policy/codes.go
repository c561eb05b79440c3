package policy

import (
	"fmt"
	"strconv"
	"strings"
)

// StatusCodes is a set of HTTP statuses, written as codes (410), classes ("4xx") and exceptions ("!429").
type StatusCodes []StatusRule

// StatusRule is one entry of StatusCodes.
type StatusRule struct {
	first, last int
	except      bool
}

// Contains says whether a rule includes the status and no exception names it.
func (s StatusCodes) Contains(status int) bool {
	included := false
	for _, rule := range s {
		if rule.first <= status && status <= rule.last {
			if rule.except {
				return false
			}
			included = true
		}
	}
	return included
}

// UnmarshalJSON takes a number or a string.
func (r *StatusRule) UnmarshalJSON(value []byte) error {
	written, except := strings.CutPrefix(strings.ToLower(strings.Trim(string(value), `" `)), "!")
	first, width := written, 1
	if class, isClass := strings.CutSuffix(written, "xx"); isClass {
		first, width = class+"00", 100
	}
	code, err := strconv.Atoi(first)
	if err != nil || code < 300 || code > 599 {
		return fmt.Errorf(`%.20s is not a status from 300 to 599, a class such as "4xx", or an exception such as "!429"`, value)
	}
	*r = StatusRule{first: code, last: code + width - 1, except: except}
	return nil
}

// String is the rule as it is written.
func (r StatusRule) String() string {
	written := strconv.Itoa(r.first)
	if r.first != r.last {
		written = written[:1] + "xx"
	}
	if r.except {
		written = "!" + written
	}
	return written
}

// MarshalJSON writes a plain code as a number.
func (r StatusRule) MarshalJSON() ([]byte, error) {
	if r.first == r.last && !r.except {
		return []byte(r.String()), nil
	}
	return []byte(`"` + r.String() + `"`), nil
}
