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
	// Home is empty if the marker is missing.
	Home Home

	// Version grows with every change, and is 0 if the marker is missing.
	Version int64
}

// Lost says whether the marker is missing, which stops every process.
func (s Snapshot) Lost() bool { return s.Version == 0 }

// Snapshot reads whatever Redis has, even without the marker.
func (r *Registry) Snapshot(ctx context.Context) (Snapshot, error) {
	read := newPager(0, "")
	if err := read.readAll(ctx, r); err != nil {
		return Snapshot{}, err
	}
	if read.format != "" && read.format != strconv.Itoa(format) {
		return Snapshot{}, newerFormat(read.format)
	}
	version, err := strconv.ParseInt(read.version, 10, 64)
	return Snapshot{Version: version, Home: read.home, Objects: objectsOf(read.pairs)}, readError(err)
}

// ErrChanged means that the registry is no longer as a snapshot showed it.
var ErrChanged = errors.New("the registry changed meanwhile")

// The script stores a page of objects, and with an audit entry also the marker. The new version differs from any that a running process holds.
var restoreScript = redis.NewScript(objectsSource + `
local current = redis.call('HGET', KEYS[1], 'version')
if (current or '0') ~= ARGV[1] then return 0 end
local latest = redis.call('ZREVRANGE', KEYS[3], 0, 0, 'WITHSCORES')[2]
local version = versionAfter(math.max(tonumber(current or '0'), tonumber(latest or '0')))
store(6, version)
if ARGV[5] ~= '' then
  redis.call('XADD', KEYS[4], '*', 'entry', ARGV[5])
  redis.call('HSET', KEYS[1], 'format', ARGV[2], 'deliveries_topic', ARGV[3], 'cluster', ARGV[4], 'version', version, 'restored', version)
end
return 1`)

// Restore writes the objects and then the marker, if Redis is still as the snapshot showed it. Processes go on once the marker is there.
func (r *Registry) Restore(ctx context.Context, over Snapshot, objects Objects, home Home) error {
	write := func(entry string, pairs []string) error {
		arguments := []any{over.Version, format, home.TopicID, home.ClusterID, entry}
		for _, each := range pairs {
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
	entry, err := json.Marshal(AuditEntry{At: time.Now().UTC().Truncate(time.Millisecond), By: byCommand, Action: "restore"})
	if err != nil {
		return err
	}
	for pairs := objects.pairs(); ; {
		end := 0
		for bytes := 0; end < min(len(pairs), 2*pageObjects) && bytes < pageBytes; end += 2 {
			bytes += len(pairs[end+1])
		}
		// The last page goes with the marker. A restore that is run again after a crash then always has something left to write.
		if end == len(pairs) {
			return write(string(entry), pairs)
		}
		if err := write("", pairs[:end]); err != nil {
			return err
		}
		pairs = pairs[end:]
	}
}
