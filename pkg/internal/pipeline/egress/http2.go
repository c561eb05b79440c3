package egress

import (
	"context"
	"errors"
	"io"
	"net/http"
	"net/http/httptrace"
	"sync/atomic"
	"time"
)

const http2Protocol = "h2"

func (p *pool) sendHTTP2(ctx context.Context, request *Request) (Response, error) {
	return p.sendHTTP2With(ctx, request, nil)
}

// sendHTTP2With takes over made, which is nil or a connection that has not been used.
func (p *pool) sendHTTP2With(ctx context.Context, request *Request, made *connection) (Response, error) {
	own := p.enter(request, false)
	defer own.leave()
	if made != nil {
		defer own.offer(made)()
	}
	if !p.owner.take(http2Weight) {
		return Response{}, errBusy
	}
	defer p.owner.giveBack(http2Weight)
	ctx, cancel := context.WithDeadline(ctx, request.Deadline)
	defer cancel()
	response, dropped, err := own.exchange(ctx, request)
	if dropped && ctx.Err() == nil {
		// The receiver closed an idle connection as we wrote to it. Its other idle ones are as suspect.
		fresh := p.enter(request, true)
		defer fresh.leave()
		response, _, err = fresh.exchange(ctx, request)
	}
	return response, err
}

// exchange also says whether a connection that had been used before failed without any answer.
func (t *transport) exchange(ctx context.Context, request *Request) (_ Response, dropped bool, _ error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	var reused, answered atomic.Bool
	// net/http may move a request to another connection.
	var metered atomic.Pointer[meter]
	moveTo := func(next *meter) {
		previous := metered.Swap(next)
		if previous != nil {
			previous.end()
		}
	}
	defer moveTo(nil)
	size, body := request.Body.size(), &loan{body: request.Body}
	defer body.recall()
	traced := httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{
		GetConn: func(string) { reused.Store(false) },
		GotConn: func(info httptrace.GotConnInfo) {
			reused.Store(info.Reused)
			used := info.Conn.(*link).meter
			used.begin(size)
			moveTo(used)
		},
		GotFirstResponseByte: func() { answered.Store(true) },
	})
	// The headers are copied, since a transport may still read them after it has returned.
	built := http.Request{Method: request.Method, URL: request.URL, Header: request.Header.Clone(), ContentLength: int64(size), GetBody: body.open}
	built.Body, _ = body.open()
	response, err := t.RoundTrip(built.WithContext(traced))
	if err != nil {
		return Response{}, reused.Load() && !answered.Load() && !errors.Is(err, errNoHTTP2), err
	}
	defer response.Body.Close()
	answer := Response{Status: response.StatusCode, Header: response.Header}
	if response.Body != http.NoBody {
		defer time.AfterFunc(bodyTimeout, cancel).Stop()
		// The status is the answer. A body that breaks off changes nothing.
		answer.Body, _ = io.ReadAll(io.LimitReader(response.Body, MaxBodyBytes))
	}
	return answer, false, nil
}
