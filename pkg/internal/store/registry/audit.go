package registry

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/redis/go-redis/v9"
)

const (
	// bySettings stands for a change that a process made as it started, and byCommand for one made without the API.
	bySettings = "settings"
	byCommand  = "command"
	// MaxAuditEntries is about how many entries Redis keeps.
	MaxAuditEntries = 100_000
)

// AuditEntry records one update. It is written in the same step, and holds no values, so no secrets.
type AuditEntry struct {
	// ID orders the entries. It is Redis's, and not stored in the entry.
	ID string    `json:"id,omitzero"`
	At time.Time `json:"at"`
	// By is the id of the API key.
	By        string `json:"by"`
	PartnerID string `json:"by_partner_id,omitzero"`
	Action    string `json:"action"`
	// Objects are written like endpoint/whk_….
	Objects []string `json:"objects"`
	// Fields names the members of the request.
	Fields []string `json:"fields"`
}

func (c *Change) auditEntry() ([]byte, error) {
	entry := c.Audit
	entry.At = time.Now().UTC().Truncate(time.Millisecond)
	for pair := range slices.Chunk(c.pairs, 2) {
		if !strings.HasPrefix(pair[0], kindRoute+"/") {
			entry.Objects = append(entry.Objects, pair[0])
		}
	}
	return json.Marshal(entry)
}

// Audit returns up to count entries, newest first, from before the one with the given id or else from the newest.
func (r *Registry) Audit(ctx context.Context, before string, count int) ([]AuditEntry, error) {
	start := "+"
	if before != "" {
		start = "(" + before
	}
	messages, err := r.client.XRevRangeN(ctx, r.key("audit"), start, "-", int64(count)).Result()
	if err != nil {
		return nil, fmt.Errorf("reading the audit log: %w", err)
	}
	entries := make([]AuditEntry, len(messages))
	for index, message := range messages {
		value, _ := message.Values["entry"].(string)
		if err := json.Unmarshal([]byte(value), &entries[index]); err != nil {
			return nil, fmt.Errorf("audit entry %s: %w", message.ID, err)
		}
		entries[index].ID = message.ID
	}
	return entries, nil
}

// An entry that is not beyond the stream's last is refused, and so a repeat adds nothing.
var restoreAuditScript = redis.NewScript(`
for index = 1, #ARGV, 2 do redis.pcall('XADD', KEYS[1], ARGV[index], 'entry', ARGV[index + 1]) end
return 1`)

// RestoreAudit appends those of the entries, given oldest first, that are newer than all that Redis has.
func (r *Registry) RestoreAudit(ctx context.Context, entries []AuditEntry) error {
	for batch := range slices.Chunk(entries, 100) {
		var arguments []any
		for _, entry := range batch {
			id := entry.ID
			entry.ID = ""
			value, err := json.Marshal(entry)
			if err != nil {
				return err
			}
			arguments = append(arguments, id, value)
		}
		if err := restoreAuditScript.Run(ctx, r.client, []string{r.key("audit")}, arguments...).Err(); err != nil {
			return fmt.Errorf("writing the audit log: %w", err)
		}
	}
	return nil
}
