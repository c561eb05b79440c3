package jsonform

import (
	"errors"
	"strings"

	"github.com/waybill-hq/waybill/pkg/internal/base/text"
)

// maxPathSteps keeps the cause in sight when the fault lies deep.
const maxPathSteps = 8

// pathError is a fault, and the members that lead to it from the outside in.
type pathError struct {
	path  []string
	cause error
}

func (e *pathError) Error() string { return strings.Join(e.path, ".") + ": " + e.cause.Error() }
func (e *pathError) Unwrap() error { return e.cause }

// Within puts a member's name, or an item's index, before the path of a fault inside it.
func Within(step string, err error) error {
	path := []string{text.Printable(text.Excerpt(step, 64))}
	if inner, ok := errors.AsType[*pathError](err); ok {
		return &pathError{append(path, inner.path[:min(len(inner.path), maxPathSteps-1)]...), inner.cause}
	}
	return &pathError{path, err}
}
