package egress

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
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

var errHugeHeaders = fmt.Errorf("the response's headers are larger than %d KiB", maxHeaderBytes>>10)

// send uses HTTP/1.1 until a handshake shows that the host prefers HTTP/2.
func (p *pool) send(ctx context.Context, request *Request) (Response, error) {
	if p.speaksHTTP2.Load() {
		return p.sendHTTP2(ctx, request, nil)
	}
	current := exchanges.Get().(*exchange)
	defer exchanges.Put(current)
	if err := current.encode(request); err != nil {
		return Response{}, err
	}
	for mayReuse := true; ; mayReuse = false {
		got := p.obtain(ctx, request.Deadline, mayReuse)
		if got.err != nil {
			return Response{}, got.err
		}
		if !got.reused && got.isHTTP2() {
			p.speaksHTTP2.Store(true)
			return p.sendHTTP2(ctx, request, got.connection)
		}
		response, err := current.run(ctx, p, got.connection, request)
		// The host may close an idle connection as we write to it, and some say 408 first.
		dropped := err != nil && !current.answered || response.Status == http.StatusRequestTimeout
		if !dropped || !got.reused || ctx.Err() != nil || !time.Now().Before(request.Deadline) {
			return response, err
		}
	}
}

// exchange has the buffers of one request, so that an idle connection needs none.
type exchange struct {
	// head has the body too, if that is small.
	head     []byte
	names    []string
	limited  io.LimitedReader
	reader   *bufio.Reader
	answered bool
}

var exchanges = sync.Pool{New: func() any { return &exchange{reader: bufio.NewReaderSize(nil, 1024)} }}

func (e *exchange) encode(request *Request) error {
	target := request.URL.RequestURI()
	if strings.ContainsFunc(target, func(letter rune) bool { return letter < ' ' || letter == 0x7f }) || !httpguts.ValidHostHeader(request.URL.Host) {
		return errors.New("the URL has a character that a request cannot carry")
	}
	head := append(append(append(e.head[:0], request.Method...), ' '), target...)
	head = append(append(head, " HTTP/1.1\r\nHost: "...), request.URL.Host...)
	head = strconv.AppendInt(append(head, "\r\nContent-Length: "...), int64(len(request.Body)), 10)
	e.names = e.names[:0]
	for name := range request.Header {
		e.names = append(e.names, name)
	}
	slices.Sort(e.names)
	for _, name := range e.names {
		for _, value := range request.Header[name] {
			if !httpguts.ValidHeaderFieldName(name) || !httpguts.ValidHeaderFieldValue(value) {
				return fmt.Errorf("the header %.64q has a character that a request cannot carry", name)
			}
			head = append(append(append(append(head, "\r\n"...), name...), ": "...), strings.Trim(value, " \t")...)
		}
	}
	head = append(head, "\r\n\r\n"...)
	if len(request.Body) <= maxInlineBytes {
		head = append(head, request.Body...)
	}
	e.head = head
	return nil
}

// run gives the connection back to the pool, or closes it.
func (e *exchange) run(ctx context.Context, host *pool, used *connection, request *Request) (Response, error) {
	undisturbed := context.AfterFunc(ctx, used.abort)
	response, reusable, err := e.roundTrip(used, request)
	if undisturbed() && reusable && used.SetDeadline(time.Time{}) == nil {
		host.keep(used)
	} else {
		used.close()
	}
	e.limited.R = nil
	return response, err
}

func (e *exchange) roundTrip(used *connection, request *Request) (_ Response, reusable bool, _ error) {
	e.answered = false
	if err := used.SetDeadline(request.Deadline); err != nil {
		return Response{}, false, err
	}
	if _, err := used.Write(e.head); err != nil {
		return Response{}, false, err
	}
	if len(request.Body) <= maxInlineBytes {
		return e.read(used, request.Deadline)
	}
	// A host may answer a large body, as with 413, without ever reading it.
	written := make(chan error, 1)
	go func() {
		_, err := used.Write(request.Body)
		written <- err
	}()
	response, reusable, err := e.read(used, request.Deadline)
	if response.Status/100 != 2 {
		// A deadline that has passed would also fail a write that is complete but has not returned yet, which only costs the connection.
		_ = used.SetWriteDeadline(time.Now())
	}
	return response, <-written == nil && reusable, err
}

func (e *exchange) read(used *connection, deadline time.Time) (_ Response, reusable bool, _ error) {
	e.limited = io.LimitedReader{R: used, N: maxHeaderBytes}
	e.reader.Reset(&e.limited)
	if _, err := e.reader.Peek(1); err != nil {
		return Response{}, false, err
	}
	e.answered = true
	var response *http.Response
	// The limit on headers also bounds how many interim answers there can be.
	for response == nil || response.StatusCode/100 == 1 && response.StatusCode != http.StatusSwitchingProtocols {
		var err error
		//nolint:bodyclose // Closing would read a body to its end. The connection is closed instead.
		if response, err = http.ReadResponse(e.reader, nil); err != nil && e.limited.N == 0 {
			return Response{}, false, errHugeHeaders
		} else if err != nil {
			return Response{}, false, err
		}
	}
	answer := Response{Status: response.StatusCode, Header: response.Header}
	reusable = !response.Close && response.StatusCode >= http.StatusOK && response.StatusCode != http.StatusRequestTimeout
	if response.Body != http.NoBody {
		if soon := time.Now().Add(bodyTimeout); soon.Before(deadline) {
			deadline = soon
		}
		e.limited.N = math.MaxInt64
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
