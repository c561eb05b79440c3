// Package backup copies the registry to a file, and brings an installation back from that file and what Kafka holds.
package backup

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/waybill-hq/waybill/pkg/internal/names"
	"github.com/waybill-hq/waybill/pkg/internal/registry"
	"github.com/waybill-hq/waybill/pkg/internal/text"
)

const (
	format       = 1
	maxFileBytes = 1 << 30
	auditPage    = 5000
)

// File is a backup. The JSON names are a stored format. Secrets are in it as Redis has them, encrypted or hashed.
type File struct {
	Format            int              `json:"waybill_backup"`
	CreatedAt         time.Time        `json:"created_at"`
	Prefix            names.Prefix     `json:"prefix"`
	DeliveriesTopicID string           `json:"deliveries_topic_id"`
	RegistryVersion   int64            `json:"registry_version"`
	Checksum          string           `json:"objects_sha256"`
	Objects           registry.Objects `json:"objects"`
	// Audit has the oldest entry first.
	Audit []registry.AuditEntry `json:"audit"`
}

// Take reads the registry at one moment. It refuses a lost one, which must not replace a good backup.
func Take(ctx context.Context, source *registry.Registry, prefix names.Prefix) (*File, error) {
	snapshot, err := source.Snapshot(ctx)
	if err != nil {
		return nil, err
	}
	if snapshot.Lost() {
		return nil, fmt.Errorf("this Redis has no installation with the prefix %s, so there is nothing to back up", prefix)
	}
	for field, value := range snapshot.Objects {
		// A damaged record need not be text, and must not keep the others from being saved.
		snapshot.Objects[field] = string([]rune(value))
	}
	file := &File{
		Format: format, CreatedAt: time.Now().UTC().Truncate(time.Second), Prefix: prefix, RegistryVersion: snapshot.Version,
		DeliveriesTopicID: snapshot.DeliveriesTopicID, Objects: snapshot.Objects, Checksum: checksum(snapshot.Objects),
	}
	for before := ""; len(file.Audit) < registry.MaxAuditEntries; {
		page, err := source.Audit(ctx, before, auditPage)
		if err != nil {
			return nil, err
		}
		if file.Audit = append(file.Audit, page...); len(page) < auditPage {
			break
		}
		before = page[len(page)-1].ID
	}
	slices.Reverse(file.Audit)
	return file, nil
}

func checksum(objects registry.Objects) string {
	sum := sha256.New()
	for _, field := range slices.Sorted(maps.Keys(objects)) {
		fmt.Fprintf(sum, "%d:%s%d:%s", len(field), field, len(objects[field]), objects[field])
	}
	return fmt.Sprintf("%x", sum.Sum(nil))
}

// Write gives each object a line, so that two backups can be compared.
func (f *File) Write(output io.Writer) error {
	return json.MarshalEncode(jsontext.NewEncoder(output, jsontext.WithIndent(" ")), f, json.Deterministic(true))
}

// Read refuses a file that is cut short, changed, or from a later release.
func Read(input io.Reader) (*File, error) {
	content, err := io.ReadAll(io.LimitReader(input, maxFileBytes+1))
	if err != nil {
		return nil, err
	}
	if len(content) > maxFileBytes {
		return nil, fmt.Errorf("it is larger than the limit of %d bytes", maxFileBytes)
	}
	if content, err = text.Decode(content); err != nil {
		return nil, err
	}
	var heading struct {
		Format int `json:"waybill_backup"`
	}
	var file File
	err = json.Unmarshal(content, &heading)
	switch {
	case errors.Is(err, io.ErrUnexpectedEOF):
		return nil, errors.New("it is empty or cut short")
	case err != nil || heading.Format < 1:
		return nil, errors.New("it is not a file that `waybill backup` wrote")
	case heading.Format > format:
		return nil, fmt.Errorf("it has format %d, from a newer release; this one reads format %d", heading.Format, format)
	case json.Unmarshal(content, &file) != nil || file.Checksum != checksum(file.Objects):
		return nil, errors.New("it has been damaged or edited since `waybill backup` wrote it")
	}
	return &file, nil
}
