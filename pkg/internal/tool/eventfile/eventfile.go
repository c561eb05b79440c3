// Package eventfile reads a file of events: one JSON event, an array of them, a batch as the API takes it, or JSON Lines.
package eventfile

import (
	"context"
	"fmt"
	"io"
	"iter"

	"github.com/waybill-hq/waybill/pkg/event"
	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/base/text"
	"github.com/waybill-hq/waybill/pkg/internal/model/misspelling"
)

// maxFileBytes limits a file, which is held in memory so that all of it is checked before any is published.
const maxFileBytes = 256 << 20

// Limits on a batch, within those of POST /v1/events.
const (
	maxBatchEvents = 1000
	maxBatchBytes  = 8 << 20
)

// Entry is a well-formed event.
type Entry struct {
	// Line is where it starts, from 1.
	Line int
	// ID is made up if the file has none.
	ID   string
	JSON []byte
}

// File is what a file holds, in its order.
type File struct {
	Entries []Entry
	Report
}

// Read returns an error only if the file as a whole cannot be read, or the context ends first.
func Read(ctx context.Context, reader io.Reader) (*File, error) {
	return readWithin(ctx, reader, maxFileBytes)
}

func readWithin(ctx context.Context, reader io.Reader, limit int) (*File, error) {
	content, err := io.ReadAll(io.LimitReader(reader, int64(limit)+1))
	if err != nil {
		return nil, err
	}
	if len(content) > limit {
		return nil, fmt.Errorf("it is larger than the limit of %d MiB; split it", limit>>20)
	}
	if content, err = text.Decode(content); err != nil {
		return nil, err
	}
	split := splitter{content: content, line: 1}
	split.run(ctx)
	if ctx.Err() != nil {
		return nil, ctx.Err()
	}
	return &split.file, nil
}

func (f *File) add(line int, value []byte) {
	// The service cannot find these, since it is sent each event in its clean form.
	for _, finding := range misspelling.Find(value) {
		f.AddWarning(Warning{Line: line, Events: 1, Message: finding.Message, Suggestion: finding.Suggestion})
	}
	// The partner may be left to the API key, so a stand-in that no file can hold passes the check and is taken out again.
	madeUp := ids.New("evt")
	parsed := event.Event{ID: madeUp, PartnerID: madeUp}
	if err := parsed.ParseJSON(value); err != nil {
		f.AddProblem(Problem{line, err.Error()})
		return
	}
	respelledPartner := ""
	if parsed.PartnerID == madeUp {
		parsed.PartnerID = ""
		if named := (event.Event{ID: madeUp}); named.ParseJSON(value) == nil {
			parsed.ID, respelledPartner = named.ID, named.PartnerID
		}
	}
	encoded := parsed.AppendJSON(make([]byte, 0, len(parsed.Data)+160))
	// A partner that the file names in another style is passed on in such a style. It counts under an operator's key
	// and not under a partner's, and only the service knows whose key it is. A valid id has nothing that needs an escape.
	if respelledPartner != "" {
		encoded = fmt.Appendf(encoded[:len(encoded)-1], `,"partnerId":"%s"}`, respelledPartner)
	}
	f.Entries = append(f.Entries, Entry{line, parsed.ID, encoded})
}

// Batches yields the entries in groups that fit one request, each with the JSON of its events.
func (f *File) Batches() iter.Seq2[[]Entry, [][]byte] {
	return func(yield func([]Entry, [][]byte) bool) {
		for rest := f.Entries; len(rest) > 0; {
			var events [][]byte
			for size := 0; len(events) < min(len(rest), maxBatchEvents) && size < maxBatchBytes; {
				next := rest[len(events)].JSON
				events, size = append(events, next), size+len(next)
			}
			if !yield(rest[:len(events)], events) {
				return
			}
			rest = rest[len(events):]
		}
	}
}
