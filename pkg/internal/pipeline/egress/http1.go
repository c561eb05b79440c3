package egress

import (
	"bufio"
	"context"
	"maps"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"
)

// A request in HTTP/1.1 is written and answered on its caller's goroutine. net/http's transport passes
// each through two more, which costs about as much as TLS and the system calls together.

// maxInlineBytes is a body that a socket takes without waiting for the host to read.
const maxInlineBytes = 8 << 10

// exchange has the buffers of one request, so that an idle connection needs none.
type exchange struct {
	names  []string
	reader *bufio.Reader
	answer answerReader
}

var (
	exchanges = sync.Pool{New: func() any { return &exchange{reader: bufio.NewReaderSize(nil, 1024)} }}
	// A request has a writer only while it writes. One takes a small body and usual headers together.
	writers = sync.Pool{New: func() any { return bufio.NewWriterSize(nil, maxInlineBytes+4<<10) }}
)

// sendHTTP1 gives the connection back to the pool, or closes it.
func (p *pool) sendHTTP1(ctx context.Context, request *Request, used *connection, reused bool) (got outcome) {
	current := exchanges.Get().(*exchange)
	defer exchanges.Put(current)
	current.reader.Reset(used)
	defer current.reader.Reset(nil)
	current.answer = answerReader{source: current.reader}

	undisturbed := context.AfterFunc(ctx, used.abort)
	used.socket.meter.begin(0)
	used.socket.request, used.hadRequest = ctx, true
	var reusable bool
	got.Response, reusable, got.err = current.roundTrip(used, request)
	used.socket.request = nil
	used.socket.meter.end()

	switch {
	case reused && (got.err != nil && !current.answer.begun || got.Status == http.StatusRequestTimeout):
		// This comes before success, since success_statuses may cover a 408 that was written before the request came.
		got.fate = dropped
	case request.succeeds(got.Status):
	case missedCertificate(got.Response, used):
		got.fate, reusable = needsTLS12, false
	}
	if undisturbed() && reusable && used.SetDeadline(time.Time{}) == nil {
		p.keep(used)
	} else {
		used.close()
	}
	return got
}

func (e *exchange) roundTrip(used *connection, request *Request) (_ Response, reusable bool, _ error) {
	if err := used.SetDeadline(request.Deadline); err != nil {
		return Response{}, false, err
	}
	if request.Body.size() <= maxInlineBytes {
		// A host that has hung up may have said why, in an answer or an alert of TLS. So a failed write is followed by a read too.
		unwritten := e.write(used, request)
		response, err := e.read(used, request.Deadline)
		return response, unwritten == nil && err == nil && e.answer.reusable(), err
	}
	// A host may answer a large body, as with 413, without ever reading it.
	written := make(chan error, 1)
	go func() { written <- e.write(used, request) }()
	response, err := e.read(used, request.Deadline)
	if !request.succeeds(response.Status) {
		// A deadline that has passed would also fail a write that is complete but has not returned yet, which only costs the connection.
		_ = used.SetWriteDeadline(time.Now())
	}
	return response, <-written == nil && err == nil && e.answer.reusable(), err
}

// write sends the whole request, with the headers' names as they are spelled. The writer keeps its first error for Flush.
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

func (e *exchange) read(used *connection, deadline time.Time) (Response, error) {
	response, err := e.answer.readHead()
	if err != nil {
		return Response{}, err
	}
	if length := e.answer.bodyLength(response); length != 0 {
		if soon := time.Now().Add(bodyTimeout); soon.Before(deadline) {
			deadline = soon
		}
		_ = used.SetReadDeadline(deadline) // It fails only on a closed connection, and so does the read.
		response.Body = e.answer.readBody(length)
	}
	return response, nil
}
