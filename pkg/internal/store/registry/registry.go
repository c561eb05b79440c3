// Package registry stores partners, endpoints, event types, profiles and API
// keys in Redis, and keeps a copy of them in the process.
package registry

import (
	"crypto/rand"
	_ "embed"
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/redis/go-redis/v9"
	"golang.org/x/sync/semaphore"

	"github.com/waybill-hq/waybill/pkg/internal/base/fair"
	"github.com/waybill-hq/waybill/pkg/internal/base/secret"
	"github.com/waybill-hq/waybill/pkg/internal/store/names"
)

const format = 1

// ErrLost means that Redis no longer has the installation. Going on would make every event look unsubscribed.
var ErrLost = errors.New("the registry is gone from Redis, though Kafka shows that this installation has run: " +
	"check WAYBILL_REDIS_URL, and if the data is lost, run `waybill restore FILE` with the latest backup")

// Registry is safe for concurrent use. Its getters read the copy, which only Sync
// and Update refresh, and never wait. What they return is shared and must not be changed.
type Registry struct {
	client  redis.UniversalClient
	prefix  names.Prefix
	keyring secret.Keyring
	// process tells this Registry from all others, in the line of writers and in its receipt.
	process string

	// current is what the getters read.
	current atomic.Pointer[view]

	// syncing and updating admit one caller each. They are no mutexes, so that a waiter can give up.
	syncing  *semaphore.Weighted
	updating *fair.Semaphore
	// readsBegun numbers the reads of changes from Redis.
	readsBegun atomic.Uint64

	// The rest belongs to whoever is syncing.
	builder *builder
	// lastRead is the number of the latest read that current shows.
	lastRead uint64
	// restored names the restore that the copy comes from, if any.
	restored string
	// unfinished is what a Sync had read when it was cut short, or nil.
	unfinished *pager
}

// New returns a registry whose copy is empty.
func New(client redis.UniversalClient, prefix names.Prefix, keyring secret.Keyring) *Registry {
	r := &Registry{
		client: client, prefix: prefix, keyring: keyring, process: rand.Text(), builder: newBuilder(keyring),
		syncing: semaphore.NewWeighted(1), updating: fair.NewSemaphore(1, 1),
	}
	r.current.Store(r.builder.next.freeze())
	return r
}

func (r *Registry) key(name string) string { return r.prefix.Key("registry", name) }

// keys lists the marker with the version, the objects, and each object's version of last change.
func (r *Registry) keys() []string {
	return []string{r.key("marker"), r.key("objects"), r.key("changes")}
}

//go:embed objects.lua
var objectsSource string

func newerFormat(stored string) error {
	return fmt.Errorf("the registry in Redis has format %s, from a newer release; this one reads format %d", stored, format)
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
