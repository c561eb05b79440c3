package egress

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"

	"golang.org/x/net/http/httpguts"

	"github.com/waybill-hq/waybill/pkg/internal/base/wait"
)

const (
	// maxRefusals is how often a request is offered again to a host that says that it has not taken it.
	maxRefusals = 10
	// maxRedials is how often a host that hangs up before a connection is ready is dialled again. One that reloads may do that.
	maxRedials = 2
	// maxDrops is how often a request goes again after its connection gave no answer.
	maxDrops = 1
	// maxInterruptions is how often a request goes again to a host that shuts down under it.
	maxInterruptions = 3
	// The first of those goes at once. Each later one waits this much longer, for the old processes to be gone.
	interruptionPause = 250 * time.Millisecond
	// busyPause is how long a resend waits before it asks again for a connection that its partner's limits refused.
	busyPause = 100 * time.Millisecond
)

// fate says whether a request may go again within its attempt.
type fate int

const (
	// settled is an answer, or a failure that stands.
	settled fate = iota
	// untaken means that the host has certainly not acted on the request.
	untaken
	// dropped means that a kept connection gave no answer, or 408. Most likely the host closed it as
	// idle while the request was on its way. But it may also have read the request, and acted on it.
	dropped
	// interrupted means that the host gave notice of shutting down, and then hung up without an answer. Apache and Caddy do
	// that when they reload, and for a moment old processes may still take new connections. The host may have acted on the request.
	interrupted
	// needsTLS12 means that the host refused the request because it could not ask for a client certificate.
	needsTLS12
)

// outcome is what came of offering a request once.
type outcome struct {
	Response
	err  error
	fate fate
}

// send offers a request until its fate is settled. If one that the host may have acted on goes
// again, it is on a new connection, and the response's Earlier says so, even with an error.
func (p *pool) send(ctx context.Context, request *Request) (Response, error) {
	if err := check(request); err != nil {
		return Response{}, err
	}
	var earlier []string
	for refusals, redials, drops, interruptions := 0, 0, 0, 0; ; {
		mayReuse := earlier == nil
		got := p.offer(ctx, request, mayReuse)
		if errors.Is(got.err, errBusy) && earlier != nil {
			// A busy attempt leaves no record, and the host may have had this one. So it goes on waiting for its turn.
			wait.For(ctx, min(busyPause, time.Until(request.Deadline)))
			if ctx.Err() == nil && time.Now().Before(request.Deadline) {
				continue
			}
			got.err = context.DeadlineExceeded
		}
		switch {
		case got.fate == settled && got.err == nil, ctx.Err() != nil, !time.Now().Before(request.Deadline):
		case got.fate == untaken && refusals < maxRefusals:
			refusals++
			continue
		case got.fate == untaken:
			got.err = fmt.Errorf("it turned the request away %d times without reading it: %w", refusals+1, got.err)
		case hungUpEarly(got.err) && redials < maxRedials:
			redials++
			continue
		case got.fate == dropped && drops < maxDrops:
			drops++
			earlier = append(earlier, got.summary(request.URL.Hostname()))
			continue
		case got.fate == interrupted && interruptions < maxInterruptions:
			wait.For(ctx, min(time.Duration(interruptions)*interruptionPause, time.Until(Patience(request.Deadline))))
			interruptions++
			earlier = append(earlier, got.summary(request.URL.Hostname()))
			continue
		case got.fate == needsTLS12:
			got = p.sendOverTLS12(ctx, request, got)
		}
		got.Earlier = append(earlier, got.Earlier...)
		return got.Response, got.err
	}
}

// offer uses the protocol that the host preferred in its latest handshake.
func (p *pool) offer(ctx context.Context, request *Request, mayReuse bool) outcome {
	if p.speaksHTTP2.Load() && !p.fallsBack(toHTTP1) {
		return p.sendHTTP2(ctx, request, nil)
	}
	got := p.obtain(ctx, request.Deadline, mayReuse)
	switch {
	case got.err != nil:
		return outcome{err: got.err}
	case !got.reused && got.isHTTP2():
		p.speaksHTTP2.Store(true)
		return p.sendHTTP2(ctx, request, got.connection)
	}
	return p.sendHTTP1(ctx, request, got.connection, got.reused)
}

func (o outcome) summary(host string) string {
	ending := StatusText(o.Status)
	if o.err != nil {
		ending = cause(o.err, host)
	}
	if o.fate == dropped && !isReset(o.err) {
		ending += ", on a connection that the receiver may have closed as idle"
	}
	return ending
}

// StatusText is such as "HTTP 404 Not Found".
func StatusText(status int) string {
	return strings.TrimSpace(fmt.Sprintf("HTTP %d %s", status, http.StatusText(status)))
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
