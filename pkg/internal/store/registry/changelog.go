package registry

import (
	"sort"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
)

// maxLogged bounds the log, and so the time that ChangedSince takes.
const maxLogged = 20_000

// changeLog says which targets the latest versions replaced.
type changeLog struct {
	// oldest is the earliest version after which the log has every change.
	oldest int64
	// entries is in the order of versions. Entries are only appended, so views can share the array.
	entries []loggedChange
}

type loggedChange struct {
	version  int64
	endpoint ids.Endpoint
}

// newChangeLog starts the log of a copy that was rebuilt whole. After Redis has lost writes, the
// rebuilt version can be below the former one, and the log must not answer for those in between.
func newChangeLog(former, rebuilt int64) changeLog { return changeLog{oldest: max(former+1, rebuilt)} }

func (l changeLog) with(version int64, replaced []ids.Endpoint) changeLog {
	if len(replaced) > maxLogged {
		return changeLog{oldest: max(l.oldest, version)}
	}
	for _, endpoint := range replaced {
		l.entries = append(l.entries, loggedChange{version, endpoint})
	}
	if excess := len(l.entries) - maxLogged; excess > 0 {
		l.oldest, l.entries = max(l.oldest, l.entries[excess-1].version), l.entries[excess:]
	}
	return l
}

// ChangedSince returns the endpoints whose Target was added or replaced after a version, each once, and the
// version up to which that is complete. Pass that one to the next call. If all is set, any endpoint may have changed:
// the log does not reach back so far, or the copy was rebuilt whole. It does no I/O, and costs what it returns.
func (r *Registry) ChangedSince(version int64) (changed []ids.Endpoint, now int64, all bool) {
	current := r.current.Load()
	switch {
	case version == current.version:
		return nil, current.version, false
	case version < current.log.oldest || version > current.version:
		return nil, current.version, true
	}
	entries := current.log.entries
	entries = entries[sort.Search(len(entries), func(index int) bool { return entries[index].version > version }):]
	listed := make(map[ids.Endpoint]bool, len(entries))
	for _, entry := range entries {
		if !listed[entry.endpoint] {
			listed[entry.endpoint] = true
			changed = append(changed, entry.endpoint)
		}
	}
	return changed, current.version, false
}
