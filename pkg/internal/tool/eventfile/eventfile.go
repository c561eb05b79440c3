// Package eventfile reads a file of events: one JSON event, an array of them, a batch as the API takes it, or JSON Lines.
package eventfile

import (
	"fmt"
	"io"
	"iter"

	"github.com/waybill-hq/waybill/pkg/event"
	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/base/text"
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

// Problem is why the event on a line cannot be published.
type Problem struct {
	Line    int    `json:"line"`
	Message string `json:"message"`
}

// File is what a file holds, in its order.
type File struct {
	Entries  []Entry
	Problems []Problem
}

// Read returns an error only if the file as a whole cannot be read.
func Read(reader io.Reader) (*File, error) { return readWithin(reader, maxFileBytes) }

func readWithin(reader io.Reader, limit int) (*File, error) {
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
	split.run()
	return &split.file, nil
}

func (f *File) add(line int, value []byte) {
	// The partner may be left to the API key, so a stand-in that no file can hold passes the check and is taken out again.
	madeUp := ids.New("evt")
	parsed := event.Event{ID: madeUp, PartnerID: madeUp}
	if err := parsed.ParseJSON(value); err != nil {
		f.Problems = append(f.Problems, Problem{line, err.Error()})
		return
	}
	if parsed.PartnerID == madeUp {
		parsed.PartnerID = ""
	}
	f.Entries = append(f.Entries, Entry{line, parsed.ID, parsed.AppendJSON(make([]byte, 0, len(parsed.Data)+160))})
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
