package registry

import (
	"context"
	_ "embed"
	"strconv"

	"github.com/redis/go-redis/v9"
)

// A script reads or writes at most this much, since Redis serves nobody else meanwhile.
const (
	pageObjects = 250
	pageBytes   = 1 << 20
)

var (
	//go:embed page.lua
	pageSource string
	pageScript = redis.NewScript(pageSource)
)

// pager reads the objects that changed after a version, a page at a time. After an error it can go on.
type pager struct {
	// These are the marker's, at the latest page. The version is "0" if the marker is missing.
	version, restored, format string
	home                      Home
	// score and field are those of the last object read. Without a field, all objects up to that version have been read.
	score, field string

	// whole says that pairs has every object, and not only the changes.
	whole bool
	// pairs has fields and their records. A later pair overrides an earlier.
	pairs []string
}

func newPager(since int64, restored string) *pager {
	version := strconv.FormatInt(since, 10)
	return &pager{version: version, restored: restored, score: version, whole: since == 0}
}

func (p *pager) readAll(ctx context.Context, r *Registry) error {
	keys := append(r.keys(), r.key("versions"))
	for more := true; more; {
		reply, err := pageScript.Run(ctx, r.client, keys, p.version, p.restored, p.score, p.field, pageObjects, pageBytes).StringSlice()
		if err != nil {
			return readError(err)
		}
		p.version, p.restored, p.format, p.home = reply[0], reply[1], reply[2], Home{TopicID: reply[3], ClusterID: reply[4]}
		if reply[5] == "afresh" {
			p.whole, p.pairs = true, nil
		}
		p.score, p.field, more = reply[6], reply[7], reply[8] == "more"
		p.pairs = append(p.pairs, reply[9:]...)
	}
	return nil
}

// Sync makes the copy show every change that was complete when it was called. It reads only what
// changed. If ctx ends first, the next call goes on from there, so even a short limit gets through a large registry.
func (r *Registry) Sync(ctx context.Context) error {
	version, err := r.client.HGet(ctx, r.key("marker"), "version").Int64()
	if err != nil || version == r.Version() {
		return readError(err)
	}
	begunBefore := r.readsBegun.Load()
	if err := r.syncing.Acquire(ctx, 1); err != nil {
		return err
	}
	defer r.syncing.Release(1)
	// Callers that waited together share one read, so a crowd of them delays each by two reads at most.
	if r.lastRead > begunBefore || version == r.Version() {
		return nil
	}
	number := r.readsBegun.Add(1)
	if r.unfinished == nil {
		r.unfinished = newPager(r.Version(), r.restored)
	}
	if err := r.unfinished.readAll(ctx, r); err != nil {
		return err
	}
	read := r.unfinished
	r.unfinished = nil
	switch version, err = strconv.ParseInt(read.version, 10, 64); {
	case err != nil:
		return readError(err)
	case version == 0:
		return ErrLost
	}
	r.restored, r.lastRead = read.restored, number
	r.take(version, read)
	return nil
}

// take publishes the next view. Until it is ready, readers go on with the one before.
func (r *Registry) take(version int64, read *pager) {
	if read.whole {
		r.builder = newBuilder(r.keyring)
	}
	r.current.Store(r.builder.build(r.current.Load(), version, read.pairs))
}
