package receiver

import (
	"errors"
	"io"
	"math/rand/v2"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/base/wait"
	"github.com/waybill-hq/waybill/pkg/verify"
)

const maxBodyBytes = 4 << 20

// Signature is the verdict on a request's signature.
type Signature string

// A request is unchecked when the inspector has no secret, or could not read the body.
const (
	Verified  Signature = "verified"
	Refused   Signature = "refused"
	Unchecked Signature = "unchecked"
)

// Sighting is one request, and the answer that it gets.
type Sighting struct {
	At     time.Time `json:"at"`
	Method string    `json:"method"`
	// Path leaves out the query, which can hold a token.
	Path      string      `json:"path"`
	Header    http.Header `json:"headers"`
	Body      string      `json:"body"`
	Signature Signature   `json:"signature"`
	Status    int         `json:"status"`
	// Reason is why the status is not a success.
	Reason string `json:"reason,omitzero"`
}

// Trouble says how to fail requests that would otherwise succeed.
type Trouble struct {
	// First is how many fail from the start, and Rate the share that fails after those.
	First  int
	Rate   float64
	Status int
	// RetryAfter is in seconds, and 0 for no header.
	RetryAfter int
	// Delay comes before every answer.
	Delay time.Duration
}

// Inspector is an http.Handler that verifies and reports each request.
type Inspector struct {
	// Verifier is nil to take any request.
	Verifier *verify.Verifier
	Trouble  Trouble
	// Report is called for one request at a time, before it is answered.
	Report func(Sighting)

	mutex  sync.Mutex
	failed int
}

func (i *Inspector) ServeHTTP(writer http.ResponseWriter, request *http.Request) {
	seen := i.inspect(writer, request)
	i.mutex.Lock()
	if seen.Status == http.StatusOK && (i.failed < i.Trouble.First || rand.Float64() < i.Trouble.Rate) {
		i.failed++
		seen.Status, seen.Reason = i.Trouble.Status, "told to fail"
		if i.Trouble.RetryAfter > 0 {
			writer.Header().Set("Retry-After", strconv.Itoa(i.Trouble.RetryAfter))
		}
	}
	i.Report(seen)
	i.mutex.Unlock()

	wait.For(request.Context(), i.Trouble.Delay)
	if seen.Reason != "" {
		http.Error(writer, seen.Reason, seen.Status)
	}
}

func (i *Inspector) inspect(writer http.ResponseWriter, request *http.Request) Sighting {
	body, err := io.ReadAll(http.MaxBytesReader(writer, request.Body, maxBodyBytes))
	seen := Sighting{
		At: time.Now().UTC().Truncate(time.Millisecond), Method: request.Method, Path: request.URL.EscapedPath(),
		Header: request.Header.Clone(), Body: string(body), Signature: Unchecked, Status: http.StatusOK,
	}
	if seen.Header["Authorization"] != nil {
		seen.Header.Set("Authorization", "[secret]")
	}
	_, tooLarge := errors.AsType[*http.MaxBytesError](err)
	switch {
	case tooLarge:
		seen.Body, seen.Status, seen.Reason = "", http.StatusRequestEntityTooLarge, "the body is larger than 4 MiB"
	case err != nil:
		seen.Status, seen.Reason = http.StatusServiceUnavailable, "the body could not be read"
	case i.Verifier != nil:
		seen.Signature = Verified
		if err := i.Verifier.Verify(request.Header, body); err != nil {
			seen.Signature, seen.Status, seen.Reason = Refused, http.StatusUnauthorized, strings.TrimPrefix(err.Error(), "verify: ")
		}
	}
	return seen
}
