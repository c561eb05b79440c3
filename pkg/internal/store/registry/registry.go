// Package registry stores partners, endpoints, event types, profiles and API
// keys in Redis, and keeps a copy of them in the process.
package registry

import (
	"context"
	_ "embed"
	"errors"
	"fmt"
	"strconv"
	"sync"

	"github.com/redis/go-redis/v9"
	"golang.org/x/sync/semaphore"

	"github.com/waybill-hq/waybill/pkg/internal/base/secret"
	"github.com/waybill-hq/waybill/pkg/internal/store/names"
)

const format = 1

// ErrLost means that Redis no longer has the installation. Going on would make every event look unsubscribed.
var ErrLost = errors.New("the registry is gone from Redis, though Kafka shows that this installation has run: " +
	"check WAYBILL_REDIS_URL, and if the data is lost, run `waybill restore FILE` with the latest backup")

// Registry is safe for concurrent use. Its getters read the copy, which only Sync
// and Update refresh. What they return is shared and must not be changed.
type Registry struct {
	client  redis.UniversalClient
	prefix  names.Prefix
	keyring secret.Keyring

	// syncing and updating admit one caller each. They are no mutexes, so that a waiter can give up.
	syncing, updating *semaphore.Weighted
	// restored names the restore that the copy comes from, if any. It belongs to whoever is syncing.
	restored string

	mutex sync.RWMutex
	cache *cache
}

// New returns a registry whose copy is empty.
func New(client redis.UniversalClient, prefix names.Prefix, keyring secret.Keyring) *Registry {
	return &Registry{
		client: client, prefix: prefix, keyring: keyring, cache: newCache(keyring),
		syncing: semaphore.NewWeighted(1), updating: semaphore.NewWeighted(1),
	}
}

func (r *Registry) key(name string) string { return r.prefix.Key("registry", name) }

// keys lists the marker with the version, the objects, and each object's version of last change.
func (r *Registry) keys() []string {
	return []string{r.key("marker"), r.key("objects"), r.key("changes")}
}

//go:embed objects.lua
var objectsSource string

var installScript = redis.NewScript(`
if ARGV[1] == 'create' and redis.call('EXISTS', KEYS[1]) == 0 then
  redis.call('HSET', KEYS[1], 'format', ARGV[2], 'deliveries_topic', ARGV[3], 'version', '1')
end
return redis.call('HMGET', KEYS[1], 'format', 'deliveries_topic')`)

// Install writes the marker of a new installation, or checks the one that is there.
// hasRun says whether Kafka shows earlier work, which a missing marker contradicts.
func (r *Registry) Install(ctx context.Context, deliveriesTopicID string, hasRun bool) error {
	mode := "create"
	if hasRun {
		mode = "check"
	}
	marker, err := installScript.Run(ctx, r.client, r.keys()[:1], mode, format, deliveriesTopicID).Slice()
	switch {
	case err != nil:
		return fmt.Errorf("reaching Redis: %w", err)
	case marker[0] == nil:
		return ErrLost
	case marker[0] != strconv.Itoa(format):
		return newerFormat(fmt.Sprint(marker[0]))
	case marker[1] != deliveriesTopicID:
		return fmt.Errorf("%s is not the topic that the ledger in Redis points into, so it was recreated or is on another cluster: "+
			"check WAYBILL_KAFKA_BROKERS, or start afresh under another WAYBILL_PREFIX", r.prefix.Topic(names.Deliveries))
	}
	return r.Sync(ctx)
}

func newerFormat(stored string) error {
	return fmt.Errorf("the registry in Redis has format %s, from a newer release; this one reads format %d", stored, format)
}

// All is read again after a restore, and when Redis has no record of the caller's version: it may have
// lost that write, and taken others since. The reply's third entry says that all is there.
var changesScript = redis.NewScript(objectsSource + `
local marker = redis.call('HMGET', KEYS[1], 'version', 'restored')
if not marker[1] then return false end
local since, restored = ARGV[1], marker[2] or ''
if restored ~= ARGV[2] or since ~= marker[1] and not redis.call('ZSCORE', KEYS[4], since) then since = '0' end
return withRecords({marker[1], restored, since == '0' and 'all' or ''}, redis.call('ZRANGEBYSCORE', KEYS[3], '(' .. since, '+inf'))`)

// Sync makes the copy show every change that was complete when it was called. It reads only what changed.
func (r *Registry) Sync(ctx context.Context) error {
	version, err := r.client.HGet(ctx, r.key("marker"), "version").Int64()
	if err != nil || version == r.Version() {
		return readError(err)
	}
	if err := r.syncing.Acquire(ctx, 1); err != nil {
		return err
	}
	defer r.syncing.Release(1)
	reply, err := changesScript.Run(ctx, r.client, append(r.keys(), r.key("versions")), r.Version(), r.restored).StringSlice()
	if err != nil {
		return readError(err)
	}
	if version, err = strconv.ParseInt(reply[0], 10, 64); err != nil {
		return readError(err)
	}
	r.mutex.Lock()
	defer r.mutex.Unlock()
	if reply[2] == "all" {
		r.cache, r.restored = newCache(r.keyring), reply[1]
	}
	r.cache.apply(version, reply[3:])
	return nil
}

func readError(err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, redis.Nil):
		return ErrLost
	}
	return fmt.Errorf("reading the registry from Redis: %w", err)
}
