package eventfile

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/waybill-hq/waybill/pkg/event"
)

func line(id int) string { return fmt.Sprintf(`{"id":"%d","type":"t","data":{"n":[1.50]}}`, id) }

func pretty(compact string) string {
	var indented bytes.Buffer
	if err := json.Indent(&indented, []byte(compact), "", "  "); err != nil {
		panic(err)
	}
	return indented.String()
}

func read(t testing.TB, content string) *File {
	t.Helper()
	file, err := Read(t.Context(), strings.NewReader(content))
	if err != nil {
		t.Fatal(err)
	}
	return file
}

// outline gives each event as id@line, and then each problem as !line.
func outline(file *File) string {
	var parts []string
	for _, entry := range file.Entries {
		parts = append(parts, fmt.Sprintf("%s@%d", entry.ID, entry.Line))
	}
	for _, problem := range file.Problems {
		parts = append(parts, fmt.Sprintf("!%d", problem.Line))
	}
	return strings.Join(parts, " ")
}

var outlines = map[string]string{
	"":                                      "",
	" {":                                    "!1",
	"  words\n  " + line(1) + "\n  {":       "1@2 !1 !3",
	"[ ]":                                   "",
	line(1):                                 "1@1",
	"\n" + pretty(line(1)) + "\n" + line(2): "1@2 2@11",
	line(1) + "\r\n\r\n\ufeff" + line(2) + "\r" + line(3) + "\x1a":              "1@1 2@3 3@4",
	pretty("[" + line(1) + ",7," + line(2) + "]"):                               "1@2 2@12 !11",
	pretty(`{"events":[` + line(1) + "]}"):                                      "1@3",
	"words\nmore words\n" + line(1):                                             "1@3 !1 !2",
	`{"id":"0","data":` + "\n" + line(1) + "\n" + line(2) + ",":                 "1@2 2@3 !1 !3",
	strings.Replace(pretty(line(1)), `"t",`, `"t"`, 1) + "\n" + pretty(line(2)): "2@10 !4",
	"[" + line(1) + "\n" + line(2) + "]":                                        "1@1 !2",
	"[" + line(1) + ",\n]":                                                      "1@1 !2",
	"[" + line(1) + ",":                                                         "1@1 !1",
	`{"events":[` + line(1) + `],"more":1}`:                                     "1@1 !1",
}

func TestEventsAndProblemsAreFoundOnTheirLines(t *testing.T) {
	for content, want := range outlines {
		if file := read(t, content); outline(file) != want {
			t.Errorf("%q: got %q, want %q; %v", content, outline(file), want, file.Problems)
		}
	}
}

func TestACutLineIsBlamedAndNoOther(t *testing.T) {
	cuts := rapid.SliceOfN(rapid.OneOf(rapid.Just(0), rapid.IntRange(1, len(line(0))-1)), 1, 9)
	for seed := range 300 {
		var lines, good, bad []string
		for index, cut := range cuts.Example(seed) {
			lines = append(lines, line(index)[:len(line(0))-cut])
			if cut == 0 {
				good = append(good, fmt.Sprintf("%d@%d", index, index+1))
			} else {
				bad = append(bad, fmt.Sprint("!", index+1))
			}
		}
		content := strings.Join(lines, []string{"\n", "\r\n"}[seed%2])
		if got, want := outline(read(t, content)), strings.Join(append(good, bad...), " "); got != want {
			t.Fatalf("seed %d: %q gave %q, want %q", seed, content, got, want)
		}
	}
}

func TestAnIDIsMadeUpAndThePartnerLeftToTheKey(t *testing.T) {
	entry := read(t, `{"type": "t", "data": {"z": 1E3}}`).Entries[0]
	if !strings.HasPrefix(entry.ID, "evt_") || string(entry.JSON) != `{"id":"`+entry.ID+`","type":"t","data":{"z":1E3}}` {
		t.Errorf("got %s", entry.JSON)
	}
}

func TestBatchesAreLimitedByCountAndSize(t *testing.T) {
	var file File
	for _, each := range []struct{ count, size int }{{1500, 1}, {10, event.MaxDataBytes}} {
		for range each.count {
			file.Entries = append(file.Entries, Entry{JSON: make([]byte, each.size)})
		}
	}
	var sizes []int
	for entries, events := range file.Batches() {
		sizes = append(sizes, len(entries), len(events))
	}
	if got := fmt.Sprint(sizes); got != "[1000 1000 508 508 2 2]" {
		t.Error(got)
	}
}

type endless struct{}

func (endless) Read(buffer []byte) (int, error) { return len(buffer), nil }

func TestAFileThatCannotBeReadAsAWholeIsAnError(t *testing.T) {
	for want, reader := range map[string]io.Reader{"on line 2": strings.NewReader("{}\n\xe9"), "limit of 1 MiB": endless{}} {
		if _, err := readWithin(t.Context(), reader, 1<<20); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestAReportListsTheFirstOfEachKindAndCountsAll(t *testing.T) {
	file := read(t, line(1)+"\n"+strings.Repeat(`{"tpye":"t"}`+"\n", 3*maxListed))
	file.AddProblem(Problem{Line: 1, Message: "found by the service"})
	for index := range 2 * maxListed {
		file.AddWarning(Warning{Line: 3 + index, Events: 1, Message: fmt.Sprint(index)})
	}
	got := fmt.Sprint(len(file.Problems), file.ProblemCount, file.Problems[0].Line, file.Problems[maxListed-1].Line,
		len(file.Warnings), file.WarningCount, file.Warnings[0].Events)
	if want := "1000 3001 1 1000 1000 5000 3000"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestReadingEndsWithItsContext(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := Read(ctx, strings.NewReader(line(1))); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}

func FuzzRead(f *testing.F) {
	for content := range outlines {
		f.Add([]byte(content))
	}
	f.Fuzz(func(t *testing.T, content []byte) {
		file, err := Read(t.Context(), bytes.NewReader(content))
		if err != nil {
			return
		}
		for _, entry := range file.Entries {
			parsed := event.Event{PartnerID: "p"}
			if err := parsed.ParseJSON(entry.JSON); err != nil || parsed.ID != entry.ID || entry.Line < 1 || entry.Line > len(content) {
				t.Fatalf("line %d gave %s, %v", entry.Line, entry.JSON, err)
			}
		}
	})
}
