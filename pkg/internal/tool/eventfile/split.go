package eventfile

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"regexp"

	"github.com/go-json-experiment/json/jsontext"
)

// padding may stand between events. Joining files leaves byte-order marks there, and old Windows tools end a file with Ctrl-Z.
const padding = " \t\r\n\ufeff\x1a"

// listOpening matches the start of an array of events, bare or as the API's batch.
var listOpening = regexp.MustCompile(`^(?:(\{)\s*"events"\s*:\s*)?\[`)

// splitter finds a file's events and their lines, and goes on after a broken one.
type splitter struct {
	content []byte
	file    File
	decoder jsontext.Decoder
	// position is on line.
	position, line int
}

func (s *splitter) run(ctx context.Context) {
	for ctx.Err() == nil && s.skipPadding() {
		start := s.position
		opening := listOpening.FindSubmatch(s.content[start:])
		if opening == nil {
			s.readEvent()
			continue
		}
		s.advance(start + len(opening[0]))
		if !s.readList(ctx, opening[1] != nil) {
			// Nothing shows where the next event of a broken array starts.
			return
		}
	}
}

// skipPadding returns whether anything is left.
func (s *splitter) skipPadding() bool {
	rest := bytes.TrimLeft(s.content[s.position:], padding)
	s.advance(len(s.content) - len(rest))
	return len(rest) > 0
}

// advance counts LF, CRLF and a lone CR as one line ending each.
func (s *splitter) advance(to int) {
	for ; s.position < to; s.position++ {
		if letter := s.content[s.position]; letter == '\n' || letter == '\r' && !bytes.HasPrefix(s.content[s.position+1:], []byte("\n")) {
			s.line++
		}
	}
}

func (s *splitter) take(letter byte) bool {
	found := s.skipPadding() && s.content[s.position] == letter
	if found {
		s.position++
	}
	return found
}

// readValue adds the value at the position. If that is not JSON, it stays where it is and returns the place of the fault.
func (s *splitter) readValue() (fault int, _ error) {
	s.decoder.Reset(bytes.NewBuffer(s.content[s.position:]), jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true))
	value, err := s.decoder.ReadValue()
	if syntactic, ok := errors.AsType[*jsontext.SyntacticError](err); ok {
		return s.position + int(syntactic.ByteOffset), syntactic.Err
	} else if err != nil {
		return s.position, io.ErrUnexpectedEOF
	}
	s.file.add(s.line, value)
	s.advance(s.position + len(value))
	return 0, nil
}

func (s *splitter) readEvent() {
	fault, err := s.readValue()
	if err == nil {
		return
	}
	indentation, next := s.indentation(bytes.LastIndexAny(s.content[:s.position], "\r\n")+1), s.nextLine(s.position)
	opensAlone := string(bytes.TrimSpace(s.content[s.position:next])) == "{"
	prettyPrinted := opensAlone && !s.startsEvent(next, indentation) || s.indentation(next) > indentation
	if !prettyPrinted {
		if fault >= next {
			// The parser read on into the next line, which is not to blame.
			err = errors.New("the line ends in the middle of the event")
		}
		s.refuse(err)
		s.advance(next)
		return
	}
	for next < len(s.content) && !s.startsEvent(next, indentation) {
		next = s.nextLine(next)
	}
	s.advance(min(fault, next))
	s.refuse(err)
	s.advance(next)
}

func (s *splitter) readList(ctx context.Context, batched bool) bool {
	for first := true; !s.take(']'); first = false {
		if ctx.Err() != nil {
			return false
		}
		if !first && !s.take(',') {
			s.refuse(errors.New("a comma or the array's ] is missing"))
			return false
		}
		s.skipPadding()
		if fault, err := s.readValue(); err != nil {
			s.advance(fault)
			s.refuse(err)
			return false
		}
	}
	if batched && !s.take('}') {
		s.refuse(errors.New(`a batch must end after its "events"`))
		return false
	}
	return true
}

func (s *splitter) refuse(cause error) {
	s.file.AddProblem(Problem{s.line, fmt.Sprint("not valid JSON: ", cause)})
}

func (s *splitter) nextLine(position int) int {
	end := bytes.IndexAny(s.content[position:], "\r\n")
	if end < 0 {
		return len(s.content)
	}
	position += end
	if bytes.HasPrefix(s.content[position:], []byte("\r\n")) {
		return position + 2
	}
	return position + 1
}

// indentation is that of the line that starts there.
func (s *splitter) indentation(start int) int {
	line := s.content[start:]
	return len(line) - len(bytes.TrimLeft(line, " \t"))
}

func (s *splitter) startsEvent(line, indentation int) bool {
	own := s.indentation(line)
	return own <= indentation && bytes.HasPrefix(s.content[line+own:], []byte("{"))
}
