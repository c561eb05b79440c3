package registry

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"strconv"

	"github.com/redis/go-redis/v9"
)

// maxUpdateTries bounds the retries of an update that keeps losing to other processes.
const maxUpdateTries = 200

// keptVersions is how far behind a process may be, and still read only what changed.
const keptVersions = 2000

// The receipt lets a script that go-redis sent twice recognise itself.
var updateScript = redis.NewScript(objectsSource + `
if redis.call('EXISTS', KEYS[4]) == 1 then return 1 end
local current = redis.call('HGET', KEYS[1], 'version')
if current ~= ARGV[1] then return 0 end
local version = versionAfter(current)
redis.call('SET', KEYS[4], '1', 'EX', 120)
redis.call('XADD', KEYS[5], 'MAXLEN', '~', '` + strconv.Itoa(MaxAuditEntries) + `', '*', 'entry', ARGV[2])
store(3, version)
redis.call('ZADD', KEYS[6], current, current, version, version)
redis.call('ZREMRANGEBYRANK', KEYS[6], 0, -` + strconv.Itoa(keptVersions) + ` - 1)
redis.call('HSET', KEYS[1], 'version', version)
return 1`)

// Update calls decide on a fresh copy, and makes its writes together if nothing else has changed
// meanwhile. Otherwise it calls decide again, so any rule that decide checks holds across processes.
func (r *Registry) Update(ctx context.Context, decide func(*Change) error) error {
	if err := r.updating.Acquire(ctx, 1); err != nil {
		return err
	}
	defer r.updating.Release(1)
	for range maxUpdateTries {
		if err := r.Sync(ctx); err != nil {
			return err
		}
		arguments := []any{r.Version()}
		change := Change{keyring: r.keyring}
		if err := decide(&change); err != nil {
			return err
		}
		if change.err != nil || len(change.pairs) == 0 {
			return change.err
		}
		entry, err := change.auditEntry()
		if err != nil {
			return err
		}
		arguments = append(arguments, entry)
		for _, each := range change.pairs {
			arguments = append(arguments, each)
		}
		keys := append(r.keys(), r.key("receipt:"+rand.Text()), r.key("audit"), r.key("versions"))
		applied, err := updateScript.Run(ctx, r.client, keys, arguments...).Bool()
		if err != nil {
			return fmt.Errorf("writing the registry to Redis: %w", err)
		}
		if applied {
			// The change is made, so the caller must hear of success. The next Sync makes up for one that fails.
			_ = r.Sync(ctx)
			return nil
		}
	}
	return errors.New("the registry is changing too fast to write to it")
}
