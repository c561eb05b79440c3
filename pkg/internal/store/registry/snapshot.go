package registry

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/redis/go-redis/v9"
)

// Snapshot is the registry at one moment.
type Snapshot struct {
	Objects Objects
	// DeliveriesTopicID is empty if the marker is missing.
	DeliveriesTopicID string

	// Version grows with every change, and is 0 if the marker is missing.
	Version int64
}

// Lost says whether the marker is missing, which stops every process.
func (s Snapshot) Lost() bool { return s.Version == 0 }

var snapshotScript = redis.NewScript(objectsSource + `
local marker = redis.call('HMGET', KEYS[1], 'format', 'version', 'deliveries_topic')
return withRecords({marker[1] or ARGV[1], marker[2] or '0', marker[3] or ''}, redis.call('ZRANGE', KEYS[3], 0, -1))`)

// Snapshot reads whatever Redis has, even without the marker.
func (r *Registry) Snapshot(ctx context.Context) (Snapshot, error) {
	reply, err := snapshotScript.Run(ctx, r.client, r.keys(), format).StringSlice()
	if err != nil {
		return Snapshot{}, readError(err)
	}
	if reply[0] != strconv.Itoa(format) {
		return Snapshot{}, newerFormat(reply[0])
	}
	version, err := strconv.ParseInt(reply[1], 10, 64)
	return Snapshot{Version: version, DeliveriesTopicID: reply[2], Objects: objectsOf(reply[3:])}, readError(err)
}

// ErrChanged means that the registry is no longer as a snapshot showed it.
var ErrChanged = errors.New("the registry changed meanwhile")

// The new version differs from any that a running process holds.
var restoreScript = redis.NewScript(objectsSource + `
local current = redis.call('HGET', KEYS[1], 'version')
if (current or '0') ~= ARGV[1] then return 0 end
local latest = redis.call('ZREVRANGE', KEYS[3], 0, 0, 'WITHSCORES')[2]
local version = versionAfter(current or latest or '0')
redis.call('XADD', KEYS[4], '*', 'entry', ARGV[4])
store(5, version)
redis.call('HSET', KEYS[1], 'format', ARGV[2], 'deliveries_topic', ARGV[3], 'version', version, 'restored', version)
return 1`)

// Restore writes the objects and the marker in one step, if Redis is still as the snapshot showed it. Processes then go on.
func (r *Registry) Restore(ctx context.Context, over Snapshot, objects Objects, deliveriesTopicID string) error {
	entry, err := json.Marshal(AuditEntry{At: time.Now().UTC().Truncate(time.Millisecond), By: byCommand, Action: "restore"})
	if err != nil {
		return err
	}
	arguments := []any{over.Version, format, deliveriesTopicID, entry}
	for _, each := range objects.pairs() {
		arguments = append(arguments, each)
	}
	applied, err := restoreScript.Run(ctx, r.client, append(r.keys(), r.key("audit")), arguments...).Bool()
	if err != nil {
		return fmt.Errorf("writing the registry to Redis: %w", err)
	}
	if !applied {
		return ErrChanged
	}
	return nil
}
