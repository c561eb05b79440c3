package notifier

import (
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"strconv"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/base/secret"
	"github.com/waybill-hq/waybill/pkg/internal/base/version"
)

const (
	maxResponseBytes = 16 << 10
	maxRetryAfter    = 10 * time.Minute

	noAnswer = "the server did not answer in time"
)

// poster posts to a URL of the operator's. Any part of it may be a secret.
type poster struct {
	address secret.Text
	// transport is used without a client, which would follow redirects and quote the URL in its errors.
	transport *http.Transport
}

// answer has a status of zero if none came.
type answer struct {
	status int
	body   []byte
	// outcome is sent for a 2xx, and otherwise unavailable.
	outcome outcome
}

func newPoster(variable string, address secret.Text, roots *x509.CertPool) (poster, error) {
	_, err := parseURL(variable, address, "https", "http")
	return poster{address: address, transport: &http.Transport{
		Proxy:                  http.ProxyFromEnvironment,
		DialContext:            (&net.Dialer{Timeout: sendTimeout}).DialContext,
		TLSClientConfig:        &tls.Config{RootCAs: roots, MinVersion: tls.VersionTLS12},
		TLSHandshakeTimeout:    sendTimeout,
		MaxResponseHeaderBytes: maxResponseBytes,
		// Alerts are rare, and an idle connection would outlive Run.
		DisableKeepAlives: true,
	}}, err
}

func (p poster) post(ctx context.Context, contentType string, body []byte) answer {
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, p.address.Reveal(), bytes.NewReader(body))
	if err != nil {
		return answer{outcome: outcome{result: unavailable, cause: "the URL is not valid"}}
	}
	request.Header.Set("Content-Type", contentType)
	request.Header.Set("User-Agent", "Waybill/"+version.Number)
	if user := request.URL.User; user != nil {
		password, _ := user.Password()
		request.SetBasicAuth(user.Username(), password)
	}
	response, err := p.transport.RoundTrip(request)
	if err != nil {
		return answer{outcome: outcome{result: unavailable, cause: describeHTTP(ctx, err)}}
	}
	defer response.Body.Close()
	if response.StatusCode/100 == 2 {
		return answer{status: response.StatusCode, outcome: outcome{result: sent}}
	}
	failed := outcome{result: unavailable, cause: fmt.Sprintf("HTTP %d", response.StatusCode)}
	if seconds, err := strconv.ParseUint(response.Header.Get("Retry-After"), 10, 32); err == nil {
		failed.retryAfter = min(time.Duration(seconds)*time.Second, maxRetryAfter)
	}
	content, err := io.ReadAll(io.LimitReader(response.Body, maxResponseBytes))
	if err != nil {
		// Half an answer must not pass for a final refusal.
		return answer{outcome: failed}
	}
	return answer{status: response.StatusCode, body: content, outcome: failed}
}

// describeHTTP quotes only the errors that cannot hold any of the request or the response.
func describeHTTP(ctx context.Context, err error) string {
	if ctx.Err() != nil {
		return noAnswer
	}
	if failure, ok := errors.AsType[*net.OpError](err); ok {
		return failure.Error()
	}
	if failure, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		return failure.Error()
	}
	return "the server closed the connection, or does not speak the URL's protocol"
}
