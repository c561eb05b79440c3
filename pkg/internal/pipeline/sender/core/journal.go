package core

import (
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
)

// NoteKind says which record a note asks for.
type NoteKind uint8

// Every entry has an outcome. The others are its consequences.
const (
	OutcomeNote NoteKind = iota
	RetryNote
	DeadLetterNote
	FailureNote
	RecoveryNote
	DeactivationNote
)

// Note is one record that Kafka must have. Subject is what the caller needs to build it.
type Note[T any] struct {
	Kind    NoteKind
	Entry   *Entry
	Subject T
}

// Journal orders the writes to Kafka. A batch's consequences go first, because an outcome that says
// "dead-lettered" must mean that the DLQ has the delivery. Only after its outcomes may the ledger change.
type Journal[T any] struct {
	core *Core
	// gathered waits for the next batch. Both hold outcomes.
	gathered, batch []Note[T]
	gatheredSince   time.Time
	stage           stage
	// round counts the batches.
	round int64
}

type stage uint8

const (
	gathering stage = iota
	writingConsequences
	consequencesWritten
	writingOutcomes
)

// NewJournal returns the journal of a core, for the goroutine that owns the core.
func NewJournal[T any](core *Core) *Journal[T] { return &Journal[T]{core: core} }

// Finish gives the core a job's report, and keeps the entry for the next batch. It returns nil if there is none.
func (j *Journal[T]) Finish(now time.Time, job *Job, report Report, subject T) *Entry {
	entry := j.core.Finish(now, job, report)
	if entry != nil {
		if due := now.Add(lingerFor(job, entry)); len(j.gathered) == 0 {
			j.gatheredSince, j.core.journalDue = now, due
		} else if due.Before(j.core.journalDue) {
			j.core.journalDue = due
		}
		j.gathered = append(j.gathered, Note[T]{OutcomeNote, entry, subject})
	}
	return entry
}

// Round returns the notes to write together, or none while a round is under way.
// The caller repeats the write until Kafka has it all, and then calls Acknowledged, after which the notes are void.
func (j *Journal[T]) Round(now time.Time) []Note[T] {
	if j.stage == gathering && len(j.gathered) > 0 && !j.lingers(now) {
		j.takeBatch()
		j.stage = consequencesWritten
		if notes := consequences(j.batch); len(notes) > 0 {
			j.stage = writingConsequences
			return notes
		}
	}
	if j.stage != consequencesWritten {
		return nil
	}
	j.stage = writingOutcomes
	return j.batch
}

// Acknowledged says that Kafka has the last round.
func (j *Journal[T]) Acknowledged() {
	if j.stage == writingConsequences {
		j.stage = consequencesWritten
		return
	}
	for _, outcome := range j.batch {
		j.core.Recorded(outcome.Entry)
	}
	j.batch, j.stage = emptied(j.batch), gathering
}

func consequences[T any](outcomes []Note[T]) (notes []Note[T]) {
	for _, outcome := range outcomes {
		entry := outcome.Entry
		for kind, wanted := range [...]bool{
			RetryNote: entry.Result == delivery.Retrying, DeadLetterNote: entry.Result.DeadLetter(),
			FailureNote: entry.Failing, RecoveryNote: entry.Recovered, DeactivationNote: entry.Deactivated != "",
		} {
			if wanted {
				notes = append(notes, Note[T]{NoteKind(kind), entry, outcome.Subject})
			}
		}
	}
	return notes
}
