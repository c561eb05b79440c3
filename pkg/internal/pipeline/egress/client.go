package egress

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"net/http"
	"net/url"
	"sync"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/model/limit"
	"github.com/waybill-hq/waybill/pkg/internal/model/policy"
)

const (
	// MaxBodyBytes is how much of a response is read. A connection with more to give is closed.
	MaxBodyBytes   = 64 << 10
	maxHeaderBytes = 256 << 10
	// bodyTimeout is how long a response's body may take after its headers.
	bodyTimeout = time.Second
)

// Client sends requests over kept-alive connections, in HTTP/2 where the host offers it. It follows no redirect.
type Client struct {
	guard *Guard
	roots *x509.CertPool

	mutex sync.Mutex
	pools map[poolKey]*pool
	// sweeper is nil while there is no pool.
	sweeper *time.Timer
}

// NewClient trusts roots, or the system's if that is nil.
func NewClient(guard *Guard, roots *x509.CertPool) *Client {
	return &Client{guard: guard, roots: roots, pools: map[poolKey]*pool{}}
}

// Limits is the tracker of the client's guard. It may be nil.
func (c *Client) Limits() *limit.Tracker { return c.guard.Limits }

// Request is one request for one endpoint.
type Request struct {
	// PartnerID says whose share of connections, look-ups and CPU it uses.
	PartnerID   string
	Endpoint    ids.Endpoint
	Method      string
	URL         *url.URL
	Header      http.Header
	Body        Body
	Certificate *tls.Certificate
	// Authorities has roots in PEM that this request trusts beside the client's.
	Authorities string
	// SuccessStatuses are those beside 2xx that mean that the receiver has what it needs.
	SuccessStatuses policy.StatusCodes
	// Deadline covers everything from DNS to the last byte.
	Deadline time.Time
}

func (r *Request) succeeds(status int) bool {
	return status/100 == 2 || r.SuccessStatuses.Contains(status)
}

func (r *Request) headerBytes() (total int) {
	for _, values := range r.Header {
		for _, value := range values {
			total += len(value)
		}
	}
	return total
}

// Response is an answer, with as much of its body as came within the limits.
type Response struct {
	Status int
	Header http.Header
	// Body is decompressed.
	Body []byte
	// Advice is empty, or says what the receiver must change.
	Advice string
	// Earlier says how each request before the last one ended, if the host may have acted on it. It also comes with a failure.
	Earlier []string
}

// Send returns a response or a *Failure. After that it reads nothing of the request.
func (c *Client) Send(ctx context.Context, request *Request) (Response, error) {
	if request.URL.Scheme != "https" {
		return Response{}, &Failure{message: "the URL is not HTTPS"}
	}
	if query := EscapeQuery(request.URL.RawQuery); query != request.URL.RawQuery {
		escaped, address := *request, *request.URL
		address.RawQuery, escaped.URL = query, &address
		request = &escaped
	}
	host := c.poolFor(request)
	response, err := host.send(ctx, request)
	host.requests.Add(-1)
	if err != nil {
		return response, c.failure(ctx, request, err)
	}
	response.Body = host.owner.readable(ctx, response)
	return response, nil
}

func (c *Client) failure(ctx context.Context, request *Request, err error) *Failure {
	if errors.Is(err, errBusy) {
		return Busy()
	}
	timedOut := !time.Now().Before(request.Deadline)
	if ours := c.ourFault(ctx, err); ours != nil {
		return ours
	}
	if timedOut {
		err = context.DeadlineExceeded
	}
	return describe(err, request.URL.Hostname())
}
