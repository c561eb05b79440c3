// Package backup copies the registry to a file, and brings an installation back from that file and what Kafka holds.
package backup

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"maps"
	"regexp"
	"slices"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/waybill-hq/waybill/pkg/internal/base/text"
	"github.com/waybill-hq/waybill/pkg/internal/store/names"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
)

const (
	format       = 1
	maxFileBytes = 1 << 30
	auditPage    = 1000
)

// File is a backup. The JSON names are a stored format. Secrets are in it as Redis has them, encrypted or hashed.
type File struct {
	Format            int              `json:"waybill_backup"`
	CreatedAt         time.Time        `json:"created_at"`
	Prefix            names.Prefix     `json:"prefix"`
	DeliveriesTopicID string           `json:"deliveries_topic_id"`
	KafkaClusterID    string           `json:"kafka_cluster_id,omitzero"`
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
		DeliveriesTopicID: snapshot.Home.TopicID, KafkaClusterID: snapshot.Home.ClusterID, Objects: snapshot.Objects, Checksum: checksum(snapshot.Objects),
	}
	for before := ""; len(file.Audit) < registry.MaxAuditEntries; {
		page, err := source.Audit(ctx, before, auditPage)
		if err != nil {
			return nil, err
		}
		file.Audit = append(file.Audit, page...)
		if len(page) < auditPage {
			break
		}
		before = page[len(page)-1].ID
	}
	slices.Reverse(file.Audit)
	return file, nil
}

func (f *File) home() registry.Home {
	return registry.Home{TopicID: f.DeliveriesTopicID, ClusterID: f.KafkaClusterID}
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
	err = json.Unmarshal(content, &heading)
	switch {
	case errors.Is(err, io.ErrUnexpectedEOF):
		return nil, errors.New("it is empty or cut short")
	case err != nil && bytes.Contains(content, []byte(`"waybill_backup"`)):
		return nil, damaged(locate(content, err))
	case err != nil || heading.Format < 1:
		return nil, errors.New("it is not a file that `waybill backup` wrote")
	case heading.Format > format:
		return nil, fmt.Errorf("it has format %d, from a newer release; this one reads format %d", heading.Format, format)
	}
	var file File
	if err := json.Unmarshal(content, &file); err != nil {
		return nil, damaged(locate(content, err))
	}
	if err := file.normalize(); err != nil {
		return nil, err
	}
	return &file, nil
}

var auditID = regexp.MustCompile(`^[1-9][0-9]*-[0-9]+$`)

// normalize also checks what the checksum does not cover, and a restore would drop in silence.
// Unknown members pass, so that a later release can add one without a new format.
func (f *File) normalize() error {
	switch {
	case f.Checksum != checksum(f.Objects):
		return damaged("its objects do not match objects_sha256")
	case f.CreatedAt.IsZero():
		return damaged("created_at is missing")
	case f.Audit == nil:
		return damaged("audit is missing")
	}
	// A tool that rewrites JSON may have put the times in its own zone.
	f.CreatedAt = f.CreatedAt.UTC()
	for index, entry := range f.Audit {
		if !auditID.MatchString(entry.ID) || entry.At.IsZero() {
			return damaged(fmt.Sprintf("audit.%d lacks a valid id or time", index))
		}
		f.Audit[index].At = entry.At.UTC()
	}
	return nil
}

func damaged(cause string) error {
	return fmt.Errorf("it has been damaged or edited since `waybill backup` wrote it: %s; use an unchanged copy", cause)
}

// locate says where decoding failed, without quoting the value.
func locate(content []byte, err error) string {
	line := func(offset int64) int { return 1 + bytes.Count(content[:min(int(offset), len(content))], []byte("\n")) }
	if semantic, ok := errors.AsType[*json.SemanticError](err); ok {
		return fmt.Sprintf("%.64q on line %d has a value of another form", semantic.JSONPointer.LastToken(), line(semantic.ByteOffset))
	}
	if syntactic, ok := errors.AsType[*jsontext.SyntacticError](err); ok {
		return fmt.Sprintf("line %d is not valid JSON (%v)", line(syntactic.ByteOffset), syntactic.Err)
	}
	return err.Error()
}
