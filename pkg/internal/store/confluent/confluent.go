// Package confluent looks up, in a Schema Registry, the schemas that records in Confluent framing name.
package confluent

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"math"
	"net/http"
	"net/url"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"github.com/twmb/franz-go/pkg/sr"
	"golang.org/x/time/rate"

	"github.com/waybill-hq/waybill/pkg/internal/base/secret"
	"github.com/waybill-hq/waybill/pkg/internal/base/version"
	"github.com/waybill-hq/waybill/pkg/internal/base/wait"
	"github.com/waybill-hq/waybill/pkg/internal/model/avro"
)

const (
	cachedSchemas  = 1024
	maxReferences  = 100
	requestTimeout = 5 * time.Second
	// catchUp is how long an instance of the registry gets to learn of a schema that another has just registered.
	catchUp = time.Second
	// catchUpInterval keeps stray records from slowing the rest.
	catchUpInterval = time.Minute
)

// Writer is what a schema id says about the records that carry it. Both fields are nil for JSON.
type Writer struct {
	Avro *avro.Schema
	// Refusal is why they cannot be read. It is the records' fault, where an error from Registry is not.
	Refusal error
}

// Registry is safe for concurrent use.
type Registry struct {
	client *sr.Client
	// A registered schema never changes, so an entry never goes stale.
	cache    *lru.Cache[uint32, Writer]
	catchUps *rate.Limiter
}

// ParseURL checks a registry's URL, which may have Basic credentials as its user info.
func ParseURL(written secret.Text) (*url.URL, error) {
	parsed, err := url.Parse(written.Reveal())
	if err != nil || parsed.Hostname() == "" || parsed.Scheme != "http" && parsed.Scheme != "https" || parsed.RawQuery != "" || parsed.Fragment != "" {
		return nil, errors.New("must be http[s]://[user:password@]host[:port][/path], with special characters percent-encoded")
	}
	return parsed, nil
}

// New returns a registry that trusts roots, or the system's if that is nil. It makes no request.
func New(address secret.Text, roots *x509.CertPool) (*Registry, error) {
	parsed, err := ParseURL(address)
	if err != nil {
		return nil, err
	}
	// Look-ups are rare, so no connection is kept, and there is nothing to close.
	transport := &http.Transport{Proxy: http.ProxyFromEnvironment, TLSClientConfig: &tls.Config{RootCAs: roots}, DisableKeepAlives: true}
	options := []sr.ClientOpt{
		sr.HTTPClient(&http.Client{Transport: boundedTransport{transport}, Timeout: requestTimeout}),
		sr.UserAgent("Waybill/" + version.Number),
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
	if err != nil {
		return nil, err
	}
	cache, err := lru.New[uint32, Writer](cachedSchemas)
	return &Registry{client: client, cache: cache, catchUps: rate.NewLimiter(rate.Every(catchUpInterval), 1)}, err
}

// Writer returns an error only when the registry gave no verdict, so the caller must wait and ask again.
func (r *Registry) Writer(ctx context.Context, id uint32) (Writer, error) {
	if cached, found := r.cache.Get(id); found {
		return cached, nil
	}
	writer, err := r.fetch(ctx, id)
	if errors.Is(err, errUnknown) && r.catchUps.Allow() {
		// If ctx ends meanwhile, the second look-up says so.
		wait.For(ctx, catchUp)
		writer, err = r.fetch(ctx, id)
	}
	switch {
	case errors.Is(err, errUnknown):
		// It is not cached, because the id may be given out later.
		return Writer{Refusal: fmt.Errorf("schema id %d: %w", id, err)}, nil
	case err != nil:
		return Writer{}, fmt.Errorf("events wait until the Schema Registry gives schema id %d: %w", id, err)
	case writer.Refusal != nil:
		writer.Refusal = fmt.Errorf("schema id %d: %w", id, writer.Refusal)
	}
	r.cache.Add(id, writer)
	return writer, nil
}

// Probe asks what fan-out asks, for an id that is hardly in use. Any verdict shows that the URL and the credentials are right.
func (r *Registry) Probe(ctx context.Context) error {
	_, err := r.client.SchemaByID(ctx, math.MaxInt32)
	if err != nil {
		err = classify(err)
	}
	if errors.Is(err, errUnknown) {
		return nil
	}
	return err
}

func (r *Registry) fetch(ctx context.Context, id uint32) (Writer, error) {
	// The registry has no such ids, and would answer with a bare 404 that lets one stray record stop the rest.
	if id > math.MaxInt32 {
		return Writer{}, errUnknown
	}
	schema, err := r.client.SchemaByID(ctx, int(id))
	switch {
	case err != nil:
		return Writer{}, classify(err)
	case schema.Schema == "":
		return Writer{}, errNoSchema
	case schema.Type == sr.TypeJSON:
		return Writer{}, nil
	case schema.Type == sr.TypeProtobuf:
		return Writer{Refusal: errors.New("the schema is Protobuf, which Waybill does not read; publish Avro or JSON")}, nil
	}
	needed := references{client: r.client, visited: map[subjectVersion]bool{}}
	if err := needed.gather(ctx, schema); errors.Is(err, errTooManyReferences) {
		return Writer{Refusal: err}, nil
	} else if err != nil {
		return Writer{}, err
	}
	parsed, err := avro.Parse([]byte(schema.Schema), needed.schemas...)
	return Writer{Avro: parsed, Refusal: err}, nil
}
