// Package client calls Waybill's HTTP API, for the commands that use it as any user would.
package client

import (
	"cmp"
	"context"
	"crypto/tls"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/waybill-hq/waybill/pkg/internal/base/secret"
	"github.com/waybill-hq/waybill/pkg/internal/model/apitypes"
)

// maxAnswerBytes has room for a full page of content in which every byte needs an escape.
const maxAnswerBytes = 64 << 20

// Client is one installation and a key to it.
type Client struct {
	URL string
	Key secret.Text
	// TLS is nil for the system's roots.
	TLS *tls.Config
	// Transport is for a caller that keeps connections open, and replaces TLS. It may be nil.
	Transport *http.Transport
}

// Created has the members of an answer that callers go on with.
type Created struct {
	ID     string      `json:"id"`
	Secret secret.Text `json:"secret"`
}

// Post sends JSON, and turns any answer but a success into an error.
func (c Client) Post(ctx context.Context, path, body string) (created Created, _ error) {
	answer, err := c.call(ctx, http.MethodPost, path, body)
	if err == nil {
		err = json.Unmarshal(answer, &created)
	}
	return created, err
}

// AsPartner makes a key for the partner, and returns a client that has it.
func (c Client) AsPartner(ctx context.Context, partnerID string) (Client, error) {
	made, err := Send[apitypes.KeyView](ctx, c, http.MethodPost, "/v1/api_keys", apitypes.NewKey{PartnerID: partnerID})
	c.Key = secret.Text(made.Value.Key)
	return c, err
}

// AwaitReady returns when /readyz answers 200, and with its last complaint if that takes longer than limit.
func (c Client) AwaitReady(ctx context.Context, limit time.Duration) error {
	deadline := time.After(limit)
	for {
		_, err := c.call(ctx, http.MethodGet, "/readyz", "")
		if err == nil {
			return nil
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-deadline:
			return err
		case <-time.After(20 * time.Millisecond):
		}
	}
}

// Metric returns the value of one series of the process that answers.
func (c Client) Metric(ctx context.Context, series string) (float64, error) {
	answer, err := c.call(ctx, http.MethodGet, "/metrics", "")
	if err != nil {
		return 0, err
	}
	for line := range strings.Lines(string(answer)) {
		if written, found := strings.CutPrefix(line, series+" "); found {
			return strconv.ParseFloat(strings.TrimSpace(written), 64)
		}
	}
	return 0, fmt.Errorf("/metrics has no series %s", series)
}

// stay keeps a redirect from turning a POST into a GET, whose success would mean nothing.
func stay(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }

func (c Client) call(ctx context.Context, method, path, body string) ([]byte, error) {
	request, err := http.NewRequestWithContext(ctx, method, c.URL+path, strings.NewReader(body))
	if err != nil {
		return nil, err
	}
	request.Header.Set("Authorization", "Bearer "+c.Key.Reveal())
	// It uses no proxy, since the address is our own, and keeps no connection open behind its caller.
	transport := cmp.Or(c.Transport, &http.Transport{DisableKeepAlives: true, TLSClientConfig: c.TLS})
	response, err := (&http.Client{Transport: transport, Timeout: time.Minute, CheckRedirect: stay}).Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	answer, err := io.ReadAll(io.LimitReader(response.Body, maxAnswerBytes))
	if err == nil && response.StatusCode/100 != 2 {
		err = fmt.Errorf("%s %s: %w", method, request.URL.EscapedPath(), newRefusal(response, answer))
	}
	return answer, err
}
