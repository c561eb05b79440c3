package egress

import (
	"context"
	"errors"
	"io"
	"net/http"
	"net/http/httptrace"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/net/http2"
)

// net/http speaks HTTP/2 on each connection, but we choose the connection and decide what is sent again. Its own transport
// waits for seconds between resends, repeats requests that the host may have acted on, and never falls back to HTTP/1.1.
//
//	transport.go  one endpoint's connections
//	streams.go    the requests that wait for room on one
//	link.go       one connection
//	frames.go     what is checked and noted before net/http reads it

const http2Protocol = "h2"

var errShutDown = errors.New("it was shutting down or reloading, and closed the connection without an answer")

// sendHTTP2 takes over made, which is nil or a connection that has not been used.
func (p *pool) sendHTTP2(ctx context.Context, request *Request, made *connection) outcome {
	own := p.enter(request.Endpoint)
	defer own.leave()
	ctx, cancel := context.WithDeadline(ctx, request.Deadline)
	defer cancel()
	got := own.awaitStream(ctx, request, made)
	switch {
	case errors.Is(got.err, errNoHTTP2), errors.Is(got.err, errNoStreams):
		return outcome{err: got.err, fate: untaken}
	case got.err != nil:
		return outcome{err: got.err}
	}
	result, began := outcome{err: errBusy}, time.Now()
	if p.owner.take(http2Weight) {
		result = got.link.exchange(ctx, request, got.reused)
		p.owner.giveBack(http2Weight)
	}
	if result.err != nil && got.link.wantsHTTP1(result.err) {
		p.fallBack(toHTTP1)
	}
	own.release(got.link, result.fate, began)
	return result
}

func (l *link) exchange(ctx context.Context, request *Request, reused bool) outcome {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	size, body := request.Body.size(), &loan{body: request.Body}
	defer body.recall()
	l.meter.begin(size)
	defer l.meter.end()
	var sent, answered atomic.Bool
	traced := httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{
		WroteHeaders:         func() { sent.Store(!l.unwritable.Load()) },
		GotFirstResponseByte: func() { answered.Store(true) },
	})
	// The headers are copied, since net/http may still read them after it has returned.
	built := http.Request{Method: request.Method, URL: request.URL, Header: request.Header.Clone(), ContentLength: int64(size), Body: body.open()}
	response, err := l.client.RoundTrip(built.WithContext(traced))
	switch {
	case err == nil:
	case ctx.Err() != nil, answered.Load():
		return outcome{err: err}
	case l.refused(err), !sent.Load() && l.client.Available() == 0:
		return outcome{err: err, fate: untaken}
	case l.shutDown(err):
		return outcome{err: errShutDown, fate: interrupted}
	case sent.Load() && (reused || !isReset(err) && l.hungUp()):
		// Even a new link has been idle, between the host's settings and its first request.
		return outcome{err: err, fate: dropped}
	default:
		return outcome{err: err}
	}
	defer response.Body.Close()
	answer := Response{Status: response.StatusCode, Header: response.Header}
	if response.Body != http.NoBody {
		defer time.AfterFunc(bodyTimeout, cancel).Stop()
		// The status is the answer. A body that breaks off changes nothing.
		answer.Body, _ = io.ReadAll(io.LimitReader(response.Body, MaxBodyBytes))
	}
	return outcome{Response: answer}
}

// refused says whether the host has declared, in one of the ways of RFC 9113, that it did not act on a request.
func (l *link) refused(err error) bool {
	if reset, ok := errors.AsType[http2.StreamError](err); ok {
		return reset.Code == http2.ErrCodeRefusedStream || reset.Code == http2.ErrCodeHTTP11Required
	}
	farewell := l.goAway.Load()
	// Only net/http knows a request's stream. Its error for one beyond the last that was taken has no type.
	return farewell != nil && (farewell.taken == 0 || strings.Contains(err.Error(), "graceful shutdown GOAWAY"))
}

// shutDown says whether a request ended with a connection that the host had begun to shut down.
func (l *link) shutDown(err error) bool {
	farewell := l.goAway.Load()
	return !isReset(err) && farewell != nil && farewell.graceful
}

// hungUp says that the host has ended the connection, and not that we have for something that it sent.
func (l *link) hungUp() bool {
	failure := l.failure.Load()
	return failure != nil && !errors.Is(*failure, errHugeFrame)
}

// isReset says that one stream has failed, and not its connection.
func isReset(err error) bool {
	_, reset := errors.AsType[http2.StreamError](err)
	return reset
}

func (l *link) wantsHTTP1(err error) bool {
	reset, _ := errors.AsType[http2.StreamError](err)
	farewell := l.goAway.Load()
	return reset.Code == http2.ErrCodeHTTP11Required || farewell != nil && farewell.code == http2.ErrCodeHTTP11Required
}
