package confluent

import (
	"context"
	"fmt"
	"net/url"

	"github.com/twmb/franz-go/pkg/sr"
)

const maxReferences = 100

var errTooManyReferences = fmt.Errorf("the schema has more than %d references", maxReferences)

type subjectVersion struct {
	subject string
	version int
}

// references collects the schemas that one depends on.
type references struct {
	registry *Registry
	visited  map[subjectVersion]bool
	// inOrder has each after those that it needs itself, as Avro wants them. byName has the same by the paths that Protobuf imports.
	inOrder [][]byte
	byName  map[string]string
}

func (r *references) gather(ctx context.Context, parent sr.SubjectSchema) error {
	for _, reference := range parent.References {
		key := subjectVersion{reference.Subject, reference.Version}
		if contextOf(key.subject) == "" {
			key.subject = contextOf(parent.Subject) + key.subject
		}
		if r.visited[key] {
			continue
		}
		r.visited[key] = true
		if len(r.visited) > maxReferences {
			return errTooManyReferences
		}
		found, err := r.registry.get(ctx, fmt.Sprintf("/subjects/%s/versions/%d", url.PathEscape(key.subject), key.version))
		if err != nil {
			return fmt.Errorf("its reference to version %d of %.100q: %w", key.version, key.subject, err)
		}
		found.Subject = key.subject
		if err := r.gather(ctx, found); err != nil {
			return err
		}
		r.inOrder, r.byName[reference.Name] = append(r.inOrder, []byte(found.Schema.Schema)), found.Schema.Schema
	}
	return nil
}
