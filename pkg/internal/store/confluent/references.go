package confluent

import (
	"context"
	"fmt"

	"github.com/twmb/franz-go/pkg/sr"
)

var errTooManyReferences = fmt.Errorf("the schema has more than %d references", maxReferences)

type subjectVersion struct {
	subject string
	version int
}

// references collects the schemas that one depends on, each after those that it needs itself.
type references struct {
	client  *sr.Client
	visited map[subjectVersion]bool
	schemas [][]byte
}

func (r *references) gather(ctx context.Context, schema sr.Schema) error {
	for _, reference := range schema.References {
		key := subjectVersion{reference.Subject, reference.Version}
		if r.visited[key] {
			continue
		}
		r.visited[key] = true
		if len(r.visited) > maxReferences {
			return errTooManyReferences
		}
		found, err := r.client.SchemaByVersion(ctx, key.subject, key.version)
		if err == nil && found.Schema.Schema == "" {
			err = errNoSchema
		}
		if err != nil {
			return fmt.Errorf("its reference to version %d of %.100q: %w", key.version, key.subject, classify(err))
		}
		if err := r.gather(ctx, found.Schema); err != nil {
			return err
		}
		r.schemas = append(r.schemas, []byte(found.Schema.Schema))
	}
	return nil
}
