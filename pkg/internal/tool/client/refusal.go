package client

import (
	"cmp"
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/waybill-hq/waybill/pkg/internal/base/text"
	"github.com/waybill-hq/waybill/pkg/internal/base/wait"
	"github.com/waybill-hq/waybill/pkg/internal/model/apitypes"
)

// Limits on repeating a request.
const (
	maxTries   = 6
	firstPause = 250 * time.Millisecond
	maxPause   = time.Minute
)

var errNotWaybill = errors.New("the answer is not Waybill's; check WAYBILL_URL")

// refusal is an answer other than a success.
type refusal struct {
	status     int
	message    string
	retryAfter time.Duration
}

func newRefusal(response *http.Response, answer []byte) *refusal {
	var body apitypes.ErrorBody
	_ = json.Unmarshal(answer, &body) // /readyz and proxies answer in other forms, which are shown as they are.
	seconds, _ := strconv.ParseUint(response.Header.Get("Retry-After"), 10, 16)
	return &refusal{
		status: response.StatusCode, retryAfter: time.Duration(seconds) * time.Second,
		message: text.Printable(text.Excerpt(cmp.Or(body.Detail.Message, strings.TrimSpace(string(answer))), 1024)),
	}
}

func (r *refusal) Error() string {
	return strconv.Itoa(r.status) + " " + http.StatusText(r.status) + ": " + r.message
}

// Refused says whether an error is the API's answer to a request that it will not carry out, or not now.
func Refused(err error) bool {
	refused, ok := errors.AsType[*refusal](err)
	return ok && refused.status < http.StatusInternalServerError
}

// callPatiently repeats a request that is safe to repeat, while the service is busy or the connection breaks.
func (c Client) callPatiently(ctx context.Context, method, path, body string) ([]byte, error) {
	for try := 1; ; try++ {
		answer, err := c.call(ctx, method, path, body)
		pause, passing := retryAfter(err)
		if !passing || try == maxTries {
			return answer, err
		}
		if !wait.For(ctx, min(max(pause, firstPause<<(try-1)), maxPause)) {
			return nil, ctx.Err()
		}
	}
}

// retryAfter does not count a failed dial as passing, since that mostly means a wrong URL.
func retryAfter(err error) (_ time.Duration, passing bool) {
	if refused, ok := errors.AsType[*refusal](err); ok {
		return refused.retryAfter, refused.status == http.StatusTooManyRequests || refused.status >= http.StatusInternalServerError
	}
	failed, ok := errors.AsType[*net.OpError](err)
	return 0, ok && failed.Op != "dial" || errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF)
}
