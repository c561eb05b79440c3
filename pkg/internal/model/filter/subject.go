package filter

import (
	"errors"

	"github.com/expr-lang/expr/vm"

	"github.com/waybill-hq/waybill/pkg/event"
)

const (
	// startSteps is for starting a program, and failureSteps for unwinding one that has failed.
	startSteps   = 8
	failureSteps = 150
)

// Subject is one event as subscriptions see it. Its data is parsed once, and only if a filter asks.
// The filters that are run on it share its steps, so their verdicts can depend on their order. One goroutine uses it at a time.
type Subject struct {
	eventType string
	// event is nil if only the type is known.
	event *event.Event

	budget int
	meter  meter
	// data is nil until a filter has asked.
	data      *parsedData
	dataError error
	// verdicts is by the filters' text, so that endpoints with the same filter share one run.
	verdicts map[string]verdict
	machine  vm.VM
	// scope is a scope, boxed once for all runs.
	scope any
}

type verdict struct {
	accepted bool
	failure  error
}

// NewSubject wraps a checked event.
func NewSubject(published *event.Event) *Subject { return NewTrial(published, MaxSteps) }

// NewTrial is NewSubject with fewer steps. Until a filter fails with ErrTooManySteps, its verdicts are the same.
func NewTrial(published *event.Event, steps int) *Subject {
	steps = min(steps, MaxSteps)
	return &Subject{eventType: published.Type, event: published, budget: steps, meter: meter{left: steps}}
}

// OfType stands for an event of which only the type is known, as in the history.
func OfType(eventType string) *Subject { return &Subject{eventType: eventType} }

// Steps is the work that has been done for the subject, with that of parsing its data.
func (s *Subject) Steps() int {
	steps := s.budget - s.meter.left
	if s.data != nil {
		steps += len(s.event.Data) / 2
	}
	return steps
}

// Accepts returns true with the error if the expression fails, since a doubt must not lose an event.
func (f *Filter) Accepts(subject *Subject) (bool, error) {
	known, found := subject.verdicts[f.source]
	if !found {
		known.accepted, known.failure = subject.run(f)
		if subject.verdicts == nil {
			subject.verdicts = map[string]verdict{}
		}
		subject.verdicts[f.source] = known
	}
	return known.accepted || known.failure != nil, known.failure
}

func (s *Subject) run(filter *Filter) (bool, error) {
	if !s.meter.take(startSteps + filter.fixedSteps) {
		return false, ErrTooManySteps
	}
	if filter.usesData && s.data == nil {
		s.data, s.dataError = parseData(s.event.Data)
		s.scope = nil
	}
	if filter.usesData && s.dataError != nil {
		return false, brief(s.dataError)
	}
	if s.scope == nil {
		s.scope = s.newScope()
	}
	result, err := s.machine.Run(filter.program, s.scope)
	if err != nil {
		s.meter.left = max(s.meter.left-failureSteps, 0)
		if errors.Is(err, ErrTooManySteps) {
			return false, ErrTooManySteps
		}
		return false, brief(err)
	}
	accepted, isBoolean := result.(bool)
	if !isBoolean {
		return false, errors.New("the expression gave neither true nor false")
	}
	return accepted, nil
}

func (s *Subject) newScope() scope {
	published := s.event
	names := scope{
		ID: published.ID, Type: published.Type, PartnerID: published.PartnerID, DocumentID: published.DocumentID,
		CorrelationID: published.CorrelationID, OccurredAt: published.OccurredAt, Attributes: published.Attributes, subject: s,
	}
	if s.data != nil {
		names.Data = s.data.members
	}
	return names
}
