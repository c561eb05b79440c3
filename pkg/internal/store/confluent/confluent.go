// Package confluent looks up, in a Schema Registry, the schemas that records in Confluent framing name.
package confluent

import (
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"math"
	"net/http"
	"sync"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"github.com/twmb/franz-go/pkg/sr"

	"github.com/waybill-hq/waybill/pkg/internal/base/wait"
	"github.com/waybill-hq/waybill/pkg/internal/model/avro"
	"github.com/waybill-hq/waybill/pkg/internal/model/connect"
	"github.com/waybill-hq/waybill/pkg/internal/model/protobuf"
)

const (
	cachedSchemas  = 1024
	requestTimeout = 5 * time.Second
	// catchUp is how long an instance of the registry gets to learn of a schema that another has just registered.
	catchUp = time.Second
	// catchUpInterval keeps stray records from slowing the rest.
	catchUpInterval = time.Minute
)

// Writer is what a schema's id says about the records that carry it. Without Avro, Protobuf and Refusal, they are JSON.
type Writer struct {
	Avro     *avro.Schema
	Protobuf *protobuf.Schema
	// Connect has the types of Kafka Connect that a JSON Schema names. It may be nil.
	Connect *connect.Schema
	// Refusal is why they cannot be read. It is the records' fault, where an error from Registry is not.
	Refusal error
}

// Registry is safe for concurrent use.
type Registry struct {
	client *sr.Client
	tokens *tokenSource
	// A registered schema never changes, so an entry never goes stale.
	cache *lru.Cache[ID, Writer]

	mutex    sync.Mutex
	caughtUp time.Time
}

// New returns a registry that trusts roots, or the system's if that is nil. It makes no request.
func New(access Access, roots *x509.CertPool) (*Registry, error) {
	client, tokens, err := access.connect(roots)
	if err != nil {
		return nil, err
	}
	cache, err := lru.New[ID, Writer](cachedSchemas)
	return &Registry{client: client, tokens: tokens, cache: cache}, err
}

// Cached makes no request.
func (r *Registry) Cached(id ID) (Writer, bool) { return r.cache.Get(id) }

// Writer returns an error only when the registry gave no verdict, so the caller must wait and ask again.
func (r *Registry) Writer(ctx context.Context, id ID) (Writer, error) {
	if cached, found := r.Cached(id); found {
		return cached, nil
	}
	asked := time.Now()
	writer, err := r.fetch(ctx, id)
	if errors.Is(err, errUnknown) {
		if until := r.catchUpEnd(); until.After(asked) {
			// If ctx ends meanwhile, the second look-up says so.
			wait.For(ctx, time.Until(until))
			writer, err = r.fetch(ctx, id)
		}
	}
	switch {
	case errors.Is(err, errUnknown):
		// It is not cached, because the id may be given out later.
		return Writer{Refusal: fmt.Errorf("schema id %s: %w", id, err)}, nil
	case err != nil:
		return Writer{}, fmt.Errorf("events wait until the Schema Registry gives schema id %s: %w", id, err)
	case writer.Refusal != nil:
		writer = Writer{Refusal: fmt.Errorf("schema id %s: %w", id, writer.Refusal)}
	}
	r.cache.Add(id, writer)
	return writer, nil
}

// catchUpEnd returns when the latest wait for a new schema ends, and begins one if that is long ago.
// All partitions that meet the new schema share the wait.
func (r *Registry) catchUpEnd() time.Time {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	if time.Since(r.caughtUp) > catchUpInterval {
		r.caughtUp = time.Now().Add(catchUp)
	}
	return r.caughtUp
}

// Probe asks what fan-out asks, for an id that is hardly in use. Any verdict shows that the URL and the credentials are right.
func (r *Registry) Probe(ctx context.Context) error {
	_, err := r.get(ctx, fmt.Sprint("/schemas/ids/", math.MaxInt32))
	if errors.Is(err, errUnknown) {
		return nil
	}
	return err
}

func (r *Registry) fetch(ctx context.Context, id ID) (writer Writer, _ error) {
	found, err := r.find(ctx, id)
	if err != nil {
		return writer, err
	}
	if found.Type == sr.TypeJSON {
		return Writer{Connect: connect.ParseJSONSchema([]byte(found.Schema.Schema))}, nil
	}
	needed := references{registry: r, visited: map[subjectVersion]bool{}, byName: map[string]string{}}
	if err := needed.gather(ctx, found); errors.Is(err, errTooManyReferences) {
		return Writer{Refusal: err}, nil
	} else if err != nil {
		return writer, err
	}
	if found.Type == sr.TypeProtobuf {
		writer.Protobuf, writer.Refusal = protobuf.Parse(found.Schema.Schema, needed.byName)
	} else {
		writer.Avro, writer.Refusal = avro.Parse([]byte(found.Schema.Schema), needed.inOrder...)
	}
	return writer, nil
}

// find returns a schema with a subject that is in its context, which is all that its references need of it.
func (r *Registry) find(ctx context.Context, id ID) (sr.SubjectSchema, error) {
	if id.hasGUID() {
		return r.findByGUID(ctx, id.String())
	}
	// The registry has no such ids, and would answer with a bare 404 that lets one stray record stop its partition.
	if id.Number > math.MaxInt32 {
		return sr.SubjectSchema{}, errUnknown
	}
	path, own := fmt.Sprint("/schemas/ids/", id.Number), contextOf(id.Subject)
	found, err := r.get(sr.WithParams(ctx, sr.Subject(id.Subject)), path)
	if errors.Is(err, errUnknown) && own != id.Subject {
		// Producers can name their subjects otherwise, such as by the record's type.
		found, err = r.get(sr.WithParams(ctx, sr.Subject(own)), path)
	}
	if found.Subject == "" {
		found.Subject = own
	}
	return found, err
}

func (r *Registry) findByGUID(ctx context.Context, guid string) (sr.SubjectSchema, error) {
	found, err := r.get(ctx, "/schemas/guids/"+guid)
	// Older registries lack this route, and any stray bytes that start with a 1 read as a GUID. They must not stop their partition.
	if status, _ := errors.AsType[statusError](err); (status == http.StatusNotFound || status == http.StatusMethodNotAllowed) && r.Probe(ctx) == nil {
		return found, errUnknown
	}
	if err != nil || found.Subject != "" || len(found.References) == 0 {
		return found, err
	}
	places, err := r.client.SchemaIDsByGUID(ctx, guid)
	if len(places) > 0 {
		found.Subject = contextOf(SubjectOf(places[0].Context, "", ""))
	}
	return found, classify(err)
}

func (r *Registry) get(ctx context.Context, path string) (found sr.SubjectSchema, _ error) {
	err := r.client.Do(ctx, http.MethodGet, path, nil, &found)
	switch err = classify(err); {
	case errors.Is(err, statusError(http.StatusUnauthorized)), errors.Is(err, statusError(http.StatusForbidden)):
		r.tokens.forget()
	case err == nil && found.Schema.Schema == "":
		err = errNoSchema
	}
	return found, err
}
