package filter

import (
	"fmt"
	"reflect"

	"github.com/expr-lang/expr/vm/runtime"
)

// MaxSteps is what all of a partner's filters may take for one event. A step is about 20 ns of work.
// Steps are counted and not timed, so an event that is fanned out twice gets the same verdicts.
const MaxSteps = 250_000

// ErrTooManySteps is the failure of a filter for which too few of the event's steps were left.
var ErrTooManySteps = fmt.Errorf("the partner's filters need more than %d steps for this event, which is the limit filter_steps", MaxSteps)

// meter has the steps that are left for one event. An operation is paid for before it runs.
// The methods that a program calls panic with ErrTooManySteps, since that is how expr's machine is stopped.
type meter struct{ left int }

// take refuses without taking anything, so that a cheap filter can still run after one that asked for too much.
func (m *meter) take(steps int) bool {
	if steps > m.left {
		return false
	}
	m.left -= steps
	return true
}

func (m *meter) charge(steps int) {
	if !m.take(steps) {
		panic(ErrTooManySteps)
	}
}

// price is what an operation costs for the size of one operand.
type price struct {
	// perKiB is for each 1,024 bytes of text.
	perKiB int
	// perItem is for each item of a list or an object. If it is 0, the operation does not look inside them.
	perItem int
	// loop says that the operation visits the operand's own items, and nothing within them.
	loop bool
}

// chargeFor pays for an operand, and returns what that cost.
func (m *meter) chargeFor(operand any, rate price) int {
	before := m.left
	switch typed, isText := operand.(string); {
	case rate.loop:
		m.charge(length(operand) * rate.perItem)
	case isText:
		m.charge(len(typed) * rate.perKiB / 1024)
	case rate.perItem > 0 && !m.walk(operand, rate):
		// How far the walk came depends on the order of a map, which must not show in later verdicts.
		m.left = 0
		panic(ErrTooManySteps)
	}
	return before - m.left
}

// memberItems is how many items of a list take as long to visit as one member of an object.
const memberItems = 8

// walk pays for all that a value holds. It stops as soon as it cannot, so measuring never costs more than is left.
func (m *meter) walk(value any, rate price) bool {
	switch typed := value.(type) {
	case string:
		return m.take(len(typed) * rate.perKiB / 1024)
	case []any:
		paid := m.take(len(typed) * rate.perItem)
		for index := 0; paid && index < len(typed); index++ {
			paid = m.walk(typed[index], rate)
		}
		return paid
	case map[string]any:
		return walkMembers(m, typed, rate)
	case map[string]string:
		return walkMembers(m, typed, rate)
	}
	return m.take(length(value) * rate.perItem)
}

func walkMembers[Value any](m *meter, object map[string]Value, rate price) bool {
	for name, value := range object {
		if !m.take(memberItems*rate.perItem+len(name)*rate.perKiB/1024) || !m.walk(value, rate) {
			return false
		}
	}
	return true
}

// length is 0 for a value that has no items.
func length(value any) int {
	switch reflected := reflect.ValueOf(value); reflected.Kind() {
	case reflect.Slice, reflect.Map, reflect.String:
		return reflected.Len()
	default:
		return 0
	}
}

// in is the operator of that name.
func (s *Subject) in(needle, haystack any) bool {
	comparison := 1 + s.meter.chargeFor(needle, comparing)
	if list, isList := haystack.([]any); isList {
		if found, known := s.data.lookUp(needle, list); known {
			return found
		}
	}
	if reflect.ValueOf(haystack).Kind() == reflect.Slice {
		s.meter.charge(length(haystack) * comparison)
	}
	return runtime.In(needle, haystack)
}
