package egress

import (
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"io"
	"net/http"
	"net/http/httptrace"
	"net/url"
	"sync"
	"sync/atomic"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/ids"
)

const (
	// MaxBodyBytes is how much of a response is read. A connection with more to give is closed.
	MaxBodyBytes = 64 << 10
	// bodyTimeout is how long a response's body may take after its headers.
	bodyTimeout = time.Second
)

// Client sends requests over kept-alive connections. It follows no redirect and uses no proxy.
type Client struct {
	guard *Guard
	roots *x509.CertPool

	mutex sync.Mutex
	pools map[poolKey]*pool
	swept time.Time
}

// NewClient trusts roots, or the system's if that is nil.
func NewClient(guard *Guard, roots *x509.CertPool) *Client {
	return &Client{guard: guard, roots: roots, pools: map[poolKey]*pool{}}
}

// Request is one request for one endpoint.
type Request struct {
	Endpoint    ids.Endpoint
	Method      string
	URL         *url.URL
	Header      http.Header
	Body        []byte
	Certificate *tls.Certificate
	// Deadline covers everything from DNS to the last byte.
	Deadline time.Time
}

// Response is an answer, with as much of its body as came within the limits.
type Response struct {
	Status int
	Header http.Header
	Body   []byte
}

// Send returns a response or a *Failure.
func (c *Client) Send(ctx context.Context, request *Request) (Response, error) {
	if request.URL.Scheme != "https" {
		return Response{}, &Failure{message: "the URL is not HTTPS"}
	}
	ctx, cancel := context.WithDeadline(ctx, request.Deadline)
	defer cancel()
	used := c.poolFor(request, time.Now())

	var reused, answered atomic.Bool
	traced := httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{
		GetConn:              func(string) { reused.Store(false) },
		GotConn:              func(info httptrace.GotConnInfo) { reused.Store(info.Reused) },
		GotFirstResponseByte: func() { answered.Store(true) },
	})
	response, err := used.transport.RoundTrip(request.build(traced))
	if err != nil && reused.Load() && !answered.Load() && ctx.Err() == nil {
		// The receiver closed an idle connection as we wrote to it. Its other idle ones are as suspect.
		fresh := c.newTransport(request.Certificate)
		fresh.DisableKeepAlives = true
		response, err = fresh.RoundTrip(request.build(ctx))
	}
	if err != nil {
		if errors.Is(ctx.Err(), context.DeadlineExceeded) {
			err = ctx.Err()
		}
		return Response{}, describe(err, request.URL.Hostname())
	}
	defer response.Body.Close()
	c.learnProtocol(used, response.ProtoMajor)

	answer := Response{Status: response.StatusCode, Header: response.Header}
	// After a 101 the body is the raw connection, which no deadline covers.
	if response.Body != http.NoBody && response.StatusCode != http.StatusSwitchingProtocols {
		defer time.AfterFunc(bodyTimeout, cancel).Stop()
		// The status is the answer. A body that breaks off changes nothing.
		answer.Body, _ = io.ReadAll(io.LimitReader(response.Body, MaxBodyBytes))
	}
	return answer, nil
}

func (r *Request) build(ctx context.Context) *http.Request {
	open := func() (io.ReadCloser, error) { return io.NopCloser(bytes.NewReader(r.Body)), nil }
	built := http.Request{Method: r.Method, URL: r.URL, Header: r.Header, ContentLength: int64(len(r.Body)), GetBody: open}
	built.Body, _ = open()
	return built.WithContext(ctx)
}
