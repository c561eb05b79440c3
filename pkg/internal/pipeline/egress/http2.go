package egress

import (
	"bytes"
	"context"
	"io"
	"net"
	"net/http"
	"net/http/httptrace"
	"sync/atomic"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/model/policy"
)

const http2Protocol = "h2"

// transport is one endpoint's connections to a host that has offered HTTP/2. It falls back to HTTP/1.1 by itself.
type transport struct {
	*http.Transport
	used time.Time
	// spare has a connection that the next dial is to use.
	spare chan *connection
}

func (p *pool) transportFor(endpoint ids.Endpoint) *transport {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	if p.transports[endpoint] == nil {
		p.transports[endpoint] = p.newTransport()
	}
	p.transports[endpoint].used = time.Now()
	return p.transports[endpoint]
}

func (p *pool) newTransport() *transport {
	spare := make(chan *connection, 1)
	return &transport{spare: spare, Transport: &http.Transport{
		DialTLSContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
			select {
			case made := <-spare:
				return made.Conn, nil
			default:
			}
			// net/http lets a dial outlive its request, so it needs a limit of its own.
			ctx, cancel := context.WithTimeout(ctx, policy.MaxTimeout)
			defer cancel()
			made, err := p.dial(ctx)
			if err != nil {
				return nil, err
			}
			return made.Conn, nil
		},
		ForceAttemptHTTP2:      true,
		DisableCompression:     true,
		MaxIdleConnsPerHost:    policy.MaxInFlight,
		IdleConnTimeout:        idleTimeout,
		MaxResponseHeaderBytes: maxHeaderBytes,
		// Without pings, a dead connection would swallow every request until the kernel gave up on it.
		HTTP2: &http.HTTP2Config{SendPingTimeout: 15 * time.Second, PingTimeout: 5 * time.Second},
	}}
}

// offer keeps a connection for a dial, until the function that it returns is called.
func (t *transport) offer(made *connection) (withdraw func()) {
	select {
	case t.spare <- made:
	default:
		made.close()
	}
	return func() {
		select {
		case unused := <-t.spare:
			unused.close()
		default:
		}
	}
}

// sendHTTP2 takes over made, which is nil or a connection that has not been used.
func (p *pool) sendHTTP2(ctx context.Context, request *Request, made *connection) (Response, error) {
	own := p.transportFor(request.Endpoint)
	if made != nil {
		defer own.offer(made)()
	}
	ctx, cancel := context.WithDeadline(ctx, request.Deadline)
	defer cancel()
	var reused, answered atomic.Bool
	traced := httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{
		GetConn:              func(string) { reused.Store(false) },
		GotConn:              func(info httptrace.GotConnInfo) { reused.Store(info.Reused) },
		GotFirstResponseByte: func() { answered.Store(true) },
	})
	response, err := own.RoundTrip(request.build(traced))
	if err != nil && reused.Load() && !answered.Load() && ctx.Err() == nil {
		// The receiver closed an idle connection as we wrote to it. Its other idle ones are as suspect.
		fresh := p.newTransport()
		fresh.DisableKeepAlives = true
		response, err = fresh.RoundTrip(request.build(ctx))
	}
	if err != nil {
		return Response{}, err
	}
	defer response.Body.Close()
	answer := Response{Status: response.StatusCode, Header: response.Header}
	// After a 101 the body is the raw connection, which no deadline covers.
	if response.Body != http.NoBody && response.StatusCode != http.StatusSwitchingProtocols {
		defer time.AfterFunc(bodyTimeout, cancel).Stop()
		// The status is the answer. A body that breaks off changes nothing.
		answer.Body, _ = io.ReadAll(io.LimitReader(response.Body, MaxBodyBytes))
	}
	return answer, nil
}

// build copies the body and the headers, since a transport may still read them after it has returned.
func (r *Request) build(ctx context.Context) *http.Request {
	body := bytes.Clone(r.Body)
	open := func() (io.ReadCloser, error) { return io.NopCloser(bytes.NewReader(body)), nil }
	built := http.Request{Method: r.Method, URL: r.URL, Header: r.Header.Clone(), ContentLength: int64(len(r.Body)), GetBody: open}
	built.Body, _ = open()
	return built.WithContext(ctx)
}
