package confluent

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"sync/atomic"

	"github.com/twmb/franz-go/pkg/sr"
	"golang.org/x/oauth2"
	"golang.org/x/oauth2/clientcredentials"

	"github.com/waybill-hq/waybill/pkg/internal/base/secret"
	"github.com/waybill-hq/waybill/pkg/internal/base/version"
)

// Access is where a registry is, and how to prove oneself to it. At most one kind of credentials is set.
type Access struct {
	// URL may have Basic credentials as its user info.
	URL   secret.Text
	Token secret.Text
	OAuth OAuth
	// Cluster and IdentityPool are what Confluent Cloud wants beside a token.
	Cluster, IdentityPool string
}

// OAuth is for the client credentials grant.
type OAuth struct {
	TokenURL, ClientID string
	ClientSecret       secret.Text
	Scopes             []string
}

// ParseURL checks a registry's URL.
func ParseURL(written secret.Text) (*url.URL, error) {
	parsed, err := url.Parse(written.Reveal())
	if err != nil || parsed.Hostname() == "" || parsed.Scheme != "http" && parsed.Scheme != "https" || parsed.RawQuery != "" || parsed.Fragment != "" {
		return nil, errors.New("must be http[s]://[user:password@]host[:port][/path], with special characters percent-encoded")
	}
	return parsed, nil
}

// connect returns a client that trusts roots, or the system's if that is nil. It makes no request.
func (a Access) connect(roots *x509.CertPool) (*sr.Client, *tokenSource, error) {
	parsed, err := ParseURL(a.URL)
	if err != nil {
		return nil, nil, err
	}
	// Look-ups are rare, so no connection is kept, and there is nothing to close.
	transport := &http.Transport{Proxy: http.ProxyFromEnvironment, TLSClientConfig: &tls.Config{RootCAs: roots}, DisableKeepAlives: true}
	tokens := &tokenSource{Access: a, client: &http.Client{Transport: boundedTransport{transport}, Timeout: requestTimeout}}
	options := []sr.ClientOpt{
		sr.HTTPClient(tokens.client), sr.UserAgent("Waybill/" + version.Number), sr.PreReq(tokens.authorize),
		// Records outlive the soft deletion of their schemas.
		sr.DefaultParams(sr.ShowDeleted),
	}
	if parsed.User != nil {
		password, _ := parsed.User.Password()
		options = append(options, sr.BasicAuth(parsed.User.Username(), password))
		// Errors quote the URL.
		parsed.User = nil
	}
	client, err := sr.NewClient(append(options, sr.URLs(parsed.String()))...)
	return client, tokens, err
}

// tokenSource adds a bearer token to requests, if the registry needs one.
type tokenSource struct {
	Access
	client  *http.Client
	fetched atomic.Pointer[oauth2.Token]
}

func (t *tokenSource) authorize(request *http.Request) error {
	token := t.Token.Reveal()
	if t.OAuth.TokenURL != "" {
		fetched, err := t.current(request.Context())
		if err != nil {
			return err
		}
		token = fetched.AccessToken
	}
	if token != "" {
		request.Header.Set("Authorization", "Bearer "+token)
	}
	if t.Cluster != "" {
		request.Header.Set("Target-Sr-Cluster", t.Cluster)
	}
	if t.IdentityPool != "" {
		request.Header.Set("Confluent-Identity-Pool-Id", t.IdentityPool)
	}
	return nil
}

func (t *tokenSource) current(ctx context.Context) (*oauth2.Token, error) {
	if kept := t.fetched.Load(); kept.Valid() {
		return kept, nil
	}
	grant := clientcredentials.Config{TokenURL: t.OAuth.TokenURL, ClientID: t.OAuth.ClientID, ClientSecret: t.OAuth.ClientSecret.Reveal(), Scopes: t.OAuth.Scopes}
	token, err := grant.Token(context.WithValue(ctx, oauth2.HTTPClient, t.client))
	if refusal, answered := errors.AsType[*oauth2.RetrieveError](err); answered {
		// The body is left out, since it can repeat the request's credentials.
		err = fmt.Errorf("it answered %d", refusal.Response.StatusCode)
	}
	if err != nil {
		return nil, fmt.Errorf("no token came from WAYBILL_SCHEMA_REGISTRY_OAUTH_TOKEN_URL: %w", err)
	}
	t.fetched.Store(token)
	return token, nil
}

// forget has the next request fetch another token, since the registry has refused this one.
func (t *tokenSource) forget() { t.fetched.Store(nil) }
