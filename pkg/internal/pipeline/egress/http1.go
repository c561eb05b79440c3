package egress

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"golang.org/x/net/http/httpguts"
)

// A request in HTTP/1.1 is written and answered on its caller's goroutine. net/http's transport passes
// each through two more, which costs about as much as TLS and the system calls together. Its parser still reads the answer.

// maxInlineBytes is a body that a socket takes without waiting for the host to read.
const maxInlineBytes = 8 << 10

// maxHeaderLines bounds the memory of parsed headers, which is many times their size if they are short.
const maxHeaderLines = 2048

var (
	errHugeHeaders = fmt.Errorf("the response's headers are larger than %d KiB", maxHeaderBytes>>10)
	errManyHeaders = fmt.Errorf("the response has more than %d lines of headers", maxHeaderLines)
)

// send uses the protocol that the host preferred in its latest handshake.
func (p *pool) send(ctx context.Context, request *Request) (Response, error) {
	if err := check(request); err != nil {
		return Response{}, err
	}
	for {
		send := p.sendHTTP1
		if p.speaksHTTP2.Load() {
			send = p.sendHTTP2
		}
		response, err := send(ctx, request)
		if !errors.Is(err, errNoHTTP2) {
			return response, err
		}
	}
}

func (p *pool) sendHTTP1(ctx context.Context, request *Request) (Response, error) {
	for mayReuse := true; ; mayReuse = false {
		got := p.obtain(ctx, request.Deadline, mayReuse)
		if got.err != nil {
			return Response{}, got.err
		}
		if !got.reused && got.isHTTP2() {
			p.speaksHTTP2.Store(true)
			return p.sendHTTP2With(ctx, request, got.connection)
		}
		current := exchanges.Get().(*exchange)
		response, err := current.run(ctx, p, got.connection, request)
		// The host may close an idle connection as we write to it, and some say 408 first.
		dropped := err != nil && !current.answered || response.Status == http.StatusRequestTimeout
		exchanges.Put(current)
		if !dropped || !got.reused || ctx.Err() != nil || !time.Now().Before(request.Deadline) {
			return response, err
		}
	}
}

// exchange has the buffers of one request, so that an idle connection needs none.
type exchange struct {
	names    []string
	head     headReader
	reader   *bufio.Reader
	answered bool
}

var (
	exchanges = sync.Pool{New: func() any { return &exchange{reader: bufio.NewReaderSize(nil, 1024)} }}
	// A request has a writer only while it writes. One takes a small body and usual headers together.
	writers = sync.Pool{New: func() any { return bufio.NewWriterSize(nil, maxInlineBytes+4<<10) }}
)

// headReader limits the bytes of an answer's heads, and the lines of each.
type headReader struct {
	io.LimitedReader
	lines  int
	inBody bool
}

func (h *headReader) Read(buffer []byte) (int, error) {
	switch {
	case h.inBody:
		return h.R.Read(buffer)
	case h.lines > maxHeaderLines:
		return 0, errManyHeaders
	}
	size, err := h.LimitedReader.Read(buffer)
	h.lines += bytes.Count(buffer[:size], []byte{'\n'})
	return size, err
}

func check(request *Request) error {
	if strings.ContainsFunc(request.URL.RequestURI(), func(letter rune) bool { return letter < ' ' || letter == 0x7f }) || !httpguts.ValidHostHeader(request.URL.Host) {
		return errors.New("the URL has a character that a request cannot carry")
	}
	for name, values := range request.Header {
		for _, value := range values {
			if !httpguts.ValidHeaderFieldName(name) || !httpguts.ValidHeaderFieldValue(value) {
				return fmt.Errorf("the header %.64q has a character that a request cannot carry", name)
			}
		}
	}
	return nil
}

// write sends the whole request. The writer keeps its first error for Flush.
func (e *exchange) write(used *connection, request *Request) error {
	writer := writers.Get().(*bufio.Writer)
	writer.Reset(used)
	put := func(texts ...string) {
		for _, text := range texts {
			_, _ = writer.WriteString(text)
		}
	}
	put(request.Method, " ", request.URL.RequestURI(), " HTTP/1.1\r\nHost: ", request.URL.Host, "\r\nContent-Length: ", strconv.Itoa(request.Body.size()))
	e.names = slices.AppendSeq(e.names[:0], maps.Keys(request.Header))
	slices.Sort(e.names)
	for _, name := range e.names {
		for _, value := range request.Header[name] {
			put("\r\n", name, ": ", strings.Trim(value, " \t"))
		}
	}
	put("\r\n\r\n")
	for _, piece := range request.Body {
		_, _ = writer.Write(piece)
	}
	err := writer.Flush()
	writer.Reset(nil)
	writers.Put(writer)
	return err
}

// run gives the connection back to the pool, or closes it.
func (e *exchange) run(ctx context.Context, host *pool, used *connection, request *Request) (Response, error) {
	undisturbed := context.AfterFunc(ctx, used.abort)
	used.socket.meter.begin(0)
	response, reusable, err := e.roundTrip(used, request)
	used.socket.meter.end()
	if undisturbed() && reusable && used.SetDeadline(time.Time{}) == nil {
		host.keep(used)
	} else {
		used.close()
	}
	e.head.R = nil
	return response, err
}

func (e *exchange) roundTrip(used *connection, request *Request) (_ Response, reusable bool, _ error) {
	e.answered = false
	if err := used.SetDeadline(request.Deadline); err != nil {
		return Response{}, false, err
	}
	if request.Body.size() <= maxInlineBytes {
		if err := e.write(used, request); err != nil {
			return Response{}, false, err
		}
		return e.read(used, request.Deadline)
	}
	// A host may answer a large body, as with 413, without ever reading it.
	written := make(chan error, 1)
	go func() { written <- e.write(used, request) }()
	response, reusable, err := e.read(used, request.Deadline)
	if response.Status/100 != 2 {
		// A deadline that has passed would also fail a write that is complete but has not returned yet, which only costs the connection.
		_ = used.SetWriteDeadline(time.Now())
	}
	return response, <-written == nil && reusable, err
}

func (e *exchange) read(used *connection, deadline time.Time) (_ Response, reusable bool, _ error) {
	e.head = headReader{LimitedReader: io.LimitedReader{R: used, N: maxHeaderBytes}}
	e.reader.Reset(&e.head)
	if _, err := e.reader.Peek(1); err != nil {
		return Response{}, false, err
	}
	e.answered = true
	var response *http.Response
	// The limit on headers also bounds how many interim answers there can be.
	for response == nil || response.StatusCode/100 == 1 && response.StatusCode != http.StatusSwitchingProtocols {
		var err error
		//nolint:bodyclose // Closing would read a body to its end. The connection is closed instead.
		response, err = http.ReadResponse(e.reader, nil)
		switch {
		case err != nil && e.head.N == 0:
			return Response{}, false, errHugeHeaders
		case err != nil && e.head.lines > maxHeaderLines:
			return Response{}, false, errManyHeaders
		case err != nil:
			return Response{}, false, err
		}
		e.head.lines = 0
	}
	answer := Response{Status: response.StatusCode, Header: response.Header}
	reusable = !response.Close && response.StatusCode >= http.StatusOK && response.StatusCode != http.StatusRequestTimeout
	if response.Body != http.NoBody {
		if soon := time.Now().Add(bodyTimeout); soon.Before(deadline) {
			deadline = soon
		}
		e.head.inBody = true
		err := used.SetReadDeadline(deadline)
		if err == nil {
			// The status is the answer. A body that breaks off changes nothing.
			answer.Body, err = io.ReadAll(io.LimitReader(response.Body, MaxBodyBytes))
		}
		reusable = reusable && err == nil && len(answer.Body) < MaxBodyBytes
	}
	// Whatever follows an answer would be taken for that of the next request.
	return answer, reusable && e.reader.Buffered() == 0, nil
}
