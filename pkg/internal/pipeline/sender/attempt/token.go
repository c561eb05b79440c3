package attempt

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/url"
	"reflect"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/net/http/httpguts"
	"golang.org/x/oauth2"
	"golang.org/x/oauth2/clientcredentials"
	"golang.org/x/sync/semaphore"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/pipeline/egress"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
)

// maxTokenRest caps a token URL's Retry-After, since attempts fail meanwhile.
const maxTokenRest = 5 * time.Minute

// unusedTokenLife keeps the credentials of deleted endpoints from piling up.
const unusedTokenLife = 24 * time.Hour

// tokenCache has an OAuth2 token for each endpoint that uses them.
type tokenCache struct {
	mutex   sync.Mutex
	entries map[ids.Endpoint]*tokenEntry
	swept   time.Time
}

type tokenEntry struct {
	// used belongs to the cache's mutex.
	used     time.Time
	settings *registry.OAuth2
	config   *clientcredentials.Config
	// fetching admits one attempt, whose token the others then use.
	fetching *semaphore.Weighted
	token    atomic.Pointer[oauth2.Token]
	// rest belongs to whoever is fetching.
	rest tokenRest
}

// tokenRest is a token URL's wish to be left alone, and the status that it came with.
type tokenRest struct {
	status int
	until  time.Time
}

func (c *tokenCache) entry(id ids.Endpoint, settings *registry.OAuth2) *tokenEntry {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	now := time.Now()
	if now.Sub(c.swept) > unusedTokenLife {
		c.swept = now
		maps.DeleteFunc(c.entries, func(_ ids.Endpoint, each *tokenEntry) bool { return now.Sub(each.used) > unusedTokenLife })
	}
	if found := c.entries[id]; found != nil && (found.settings == settings || reflect.DeepEqual(found.settings, settings)) {
		found.used = now
		return found
	}
	config := &clientcredentials.Config{
		ClientID: settings.ClientID, ClientSecret: settings.ClientSecret.Reveal(), TokenURL: settings.TokenURL.Reveal(), Scopes: settings.Scopes,
	}
	if settings.Audience != "" {
		config.EndpointParams = url.Values{"audience": {settings.Audience}}
	}
	if c.entries == nil {
		c.entries = map[ids.Endpoint]*tokenEntry{}
	}
	c.entries[id] = &tokenEntry{used: now, settings: settings, config: config, fetching: semaphore.NewWeighted(1)}
	return c.entries[id]
}

func (c *tokenCache) discard(id ids.Endpoint, refused string) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	if found := c.entries[id]; found != nil {
		if token := found.token.Load(); token != nil && token.AccessToken == refused {
			found.token.CompareAndSwap(token, nil)
		}
	}
}

func (c *tokenCache) get(ctx context.Context, client *egress.Client, target *registry.Target, deadline time.Time) (string, error) {
	entry := c.entry(target.ID, target.Auth.OAuth2)
	if token := entry.token.Load(); token.Valid() {
		return token.AccessToken, nil
	}
	ctx, cancel := context.WithDeadline(ctx, deadline)
	defer cancel()
	if entry.fetching.Acquire(ctx, 1) != nil {
		return "", errors.New("no OAuth2 token: the token URL did not answer in time")
	}
	defer entry.fetching.Release(1)
	if token := entry.token.Load(); token.Valid() {
		return token.AccessToken, nil
	}
	// The oauth2 package takes its HTTP client only through a context.
	token, err := entry.config.Token(context.WithValue(ctx, oauth2.HTTPClient, &http.Client{
		Transport:     guardedTransport{client, target, deadline, &entry.rest},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}))
	// The package's own errors quote the URL and the response, either of which can hold a secret.
	if refusal, ok := errors.AsType[*oauth2.RetrieveError](err); ok {
		return "", fmt.Errorf("no OAuth2 token: the token URL answered HTTP %d", refusal.Response.StatusCode)
	}
	if failure, ok := errors.AsType[*egress.Failure](err); ok {
		return "", fmt.Errorf("no OAuth2 token: %w", failure)
	}
	if err != nil || !httpguts.ValidHeaderFieldValue(token.AccessToken) {
		return "", errors.New("no OAuth2 token: the token URL's answer has no usable access_token")
	}
	entry.token.Store(token)
	return token.AccessToken, nil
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
	header["User-Agent"] = userAgent
	response, err := t.client.Send(request.Context(), &egress.Request{
		Endpoint: t.target.ID, Method: request.Method, URL: request.URL, Header: header, Body: body,
		Certificate: t.target.ClientCertificate, Deadline: t.deadline,
	})
	if err != nil {
		return nil, err
	}
	if now := time.Now(); response.Status == http.StatusTooManyRequests || response.Status == http.StatusServiceUnavailable {
		*t.rest = tokenRest{response.Status, now.Add(min(retryAfter(response.Header.Get("Retry-After"), now), maxTokenRest))}
	}
	return &http.Response{StatusCode: response.Status, Header: response.Header, Body: io.NopCloser(bytes.NewReader(response.Body))}, nil
}
