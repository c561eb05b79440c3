package attempt

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"time"

	"golang.org/x/net/http/httpguts"
	"golang.org/x/oauth2"

	"github.com/waybill-hq/waybill/pkg/internal/model/limit"
	"github.com/waybill-hq/waybill/pkg/internal/pipeline/egress"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
)

// maxTokenRest caps a token URL's Retry-After, since attempts fail meanwhile.
const maxTokenRest = 5 * time.Minute

// maxTokenBytes is as long as the headers that most servers take.
const maxTokenBytes = 16 << 10

// tokenRest is a token URL's wish to be left alone, and the status that it came with.
type tokenRest struct {
	status int
	until  time.Time
}

func (c *tokenCache) get(ctx context.Context, client *egress.Client, target *registry.Target, deadline time.Time) (*heldToken, error) {
	entry, evicted := c.entry(target.PartnerID, target.ID, target.Auth.OAuth2)
	if evicted {
		client.Limits().Reached(target.PartnerID, limit.TokenBytes)
	}
	if token := entry.token.Load(); token.usable() {
		return token, nil
	}
	ctx, cancel := context.WithDeadline(ctx, deadline)
	defer cancel()
	if entry.fetching.Acquire(ctx, 1) != nil {
		return nil, errors.New("no OAuth2 token: the token URL did not answer in time")
	}
	defer entry.fetching.Release(1)
	if token := entry.token.Load(); token.usable() {
		return token, nil
	}
	if !entry.partner.fetches.Allow() {
		client.Limits().Reached(target.PartnerID, limit.TokenFetches)
		patient, cancel := context.WithDeadline(ctx, egress.Patience(deadline))
		defer cancel()
		if entry.partner.fetches.Wait(patient) != nil {
			return nil, egress.Busy()
		}
	}
	// The oauth2 package takes its HTTP client only through a context.
	token, err := entry.config.Token(context.WithValue(ctx, oauth2.HTTPClient, &http.Client{
		Transport:     guardedTransport{client, target, deadline, &entry.rest},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}))
	// The package's own errors quote the URL and the response, either of which can hold a secret.
	if refusal, ok := errors.AsType[*oauth2.RetrieveError](err); ok {
		return nil, fmt.Errorf("no OAuth2 token: the token URL answered HTTP %d", refusal.Response.StatusCode)
	}
	if failure, ok := errors.AsType[*egress.Failure](err); ok {
		return nil, fmt.Errorf("no OAuth2 token: %w", failure)
	}
	if err != nil || !httpguts.ValidHeaderFieldValue(token.AccessToken) {
		return nil, errors.New("no OAuth2 token: the token URL's answer has no usable access_token")
	}
	if len(token.AccessToken) > maxTokenBytes {
		client.Limits().Reached(target.PartnerID, limit.TokenBytes)
		return nil, fmt.Errorf("no OAuth2 token: the access_token is longer than %d KiB", maxTokenBytes>>10)
	}
	if c.store(entry, token) {
		client.Limits().Reached(target.PartnerID, limit.TokenBytes)
	}
	// No one else stores one while this attempt is fetching.
	return entry.token.Load(), nil
}

// guardedTransport sends token requests under the same guard and limits as deliveries.
type guardedTransport struct {
	client   *egress.Client
	target   *registry.Target
	deadline time.Time
	rest     *tokenRest
}

func (t guardedTransport) RoundTrip(request *http.Request) (*http.Response, error) {
	defer request.Body.Close()
	// This is checked here because the oauth2 package answers any failure with a second request, in another style.
	if time.Now().Before(t.rest.until) {
		return &http.Response{StatusCode: t.rest.status, Body: http.NoBody}, nil
	}
	body, err := io.ReadAll(request.Body)
	if err != nil {
		return nil, err
	}
	header := request.Header.Clone()
	header["User-Agent"], header["Accept"] = userAgent, anyAnswer
	response, err := t.client.Send(request.Context(), &egress.Request{
		PartnerID: t.target.PartnerID, Endpoint: t.target.ID, Method: request.Method, URL: request.URL, Header: header, Body: egress.Body{body},
		Certificate: t.target.ClientCertificate, Authorities: t.target.CACertificate, Deadline: t.deadline,
	})
	if err != nil {
		return nil, err
	}
	if now := time.Now(); response.Status == http.StatusTooManyRequests || response.Status == http.StatusServiceUnavailable {
		*t.rest = tokenRest{response.Status, now.Add(min(retryAfter(response.Header.Get("Retry-After"), now), maxTokenRest))}
	}
	return tokenAnswer(response), nil
}
