package check

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

// Kind is a way of breaking a promise.
type Kind string

// The kinds of violation.
const (
	// Lost was neither accepted, dead-lettered nor cancelled, and is not waiting.
	Lost Kind = "lost"
	// OutOfOrder was sent while an earlier delivery of its lane was unfinished.
	OutOfOrder Kind = "out of order"
	// Backwards was sent after a later delivery of its lane.
	Backwards    Kind = "backwards"
	ChangedData  Kind = "changed data"
	ChangedID    Kind = "changed id"
	BadSignature Kind = "bad signature"
	// Unpublished was sent or dead-lettered, but never published for that endpoint.
	Unpublished Kind = "unpublished"
)

const maxListed = 10

// Violation is one broken promise.
type Violation struct {
	Kind Kind
	Delivery
	// Request is an index into the history's requests, or -1.
	Request int
	Detail  string
}

func (v Violation) String() string {
	line := fmt.Sprintf("%s: %s at %s", v.Kind, v.Event, v.Endpoint)
	if v.Request >= 0 {
		line += fmt.Sprintf(", request %d", v.Request)
	}
	if v.Detail != "" {
		line += ": " + v.Detail
	}
	return line
}

// Report is the verdict on a history.
type Report struct {
	Violations []Violation
	// Accepted and DeadLettered count different deliveries.
	Accepted, DeadLettered int
	// Repeats counts the requests for a delivery that had already been accepted.
	Repeats int
}

// Count returns the number of violations of one kind.
func (r Report) Count(kind Kind) (count int) {
	for _, violation := range r.Violations {
		if violation.Kind == kind {
			count++
		}
	}
	return count
}

// Err lists the first violations that are not of an admitted kind, or is nil if there is none.
func (r Report) Err(admitted ...Kind) error {
	var lines []string
	count := 0
	for _, violation := range r.Violations {
		if slices.Contains(admitted, violation.Kind) {
			continue
		}
		count++
		if count <= maxListed {
			lines = append(lines, violation.String())
		}
	}
	if count == 0 {
		return nil
	}
	if count > maxListed {
		lines = append(lines, fmt.Sprintf("and %d more", count-maxListed))
	}
	return errors.New(strings.Join(lines, "\n"))
}
