package throttle

import (
	"context"

	"golang.org/x/sync/semaphore"

	"github.com/waybill-hq/waybill/pkg/internal/model/limit"
)

// ReserveBody waits for room for the request's body, which it keeps until Close. Call it at most once.
func (r *Request) ReserveBody(ctx context.Context, size int64) error {
	if r == nil {
		return nil
	}
	size = min(size, maxBodyBytes)
	if !r.throttle.reserve(ctx, r.owner.id, limit.RequestBytes, r.owner.bodies, size) {
		return r.throttle.refuse(r.owner.id, limit.RequestBytes, "the partner's open requests may have %d MiB of bodies together", maxBodyBytes>>20)
	}
	r.bodyBytes = size
	return nil
}

// ReserveStrangersBody is ReserveBody for a request that has its key in its body. Unless it fails, the caller calls release.
func (t *Throttle) ReserveStrangersBody(ctx context.Context, size int64) (release func(), _ error) {
	size = min(size, maxBodyBytes)
	if !t.reserve(ctx, "", limit.RequestBytes, t.strangers, size) {
		return nil, t.refuse("", limit.RequestBytes, "too many bodies of over %d KiB are arriving", SmallBytes>>10)
	}
	return func() { t.strangers.Release(size) }, nil
}

// HoldAnswer ends the request's turn once there is room for its answer. So a partner that does not read its answers
// gets no more made. It returns an error if no room came. Call it at most once.
func (r *Request) HoldAnswer(ctx context.Context, size int64) error {
	if r == nil {
		return nil
	}
	r.stopClock()
	defer r.Pause()
	if size <= SmallBytes {
		return nil
	}
	size = min(size, maxAnswerBytes)
	if !r.throttle.reserve(ctx, r.owner.id, limit.RequestBytes, r.owner.answers, size) {
		return r.throttle.refuse(r.owner.id, limit.RequestBytes, "the partner may have %d MiB of answers that it has not read yet", maxAnswerBytes>>20)
	}
	r.answerBytes = size
	return nil
}

// OpenPage waits until the partner may have one more page of the portal in memory. Unless it fails, the caller calls release.
func (t *Throttle) OpenPage(ctx context.Context, partnerID string) (release func(), _ error) {
	if partnerID == "" {
		return func() {}, nil
	}
	t.mutex.Lock()
	pages := t.partner(partnerID).pages
	t.mutex.Unlock()
	if !t.reserve(ctx, partnerID, limit.PortalPages, pages, 1) {
		return nil, t.refuse(partnerID, limit.PortalPages, "the portal makes %d pages at once for a partner, and this one got no turn within %s", MaxPages, Patience)
	}
	return func() { pages.Release(1) }, nil
}

func (t *Throttle) reserve(ctx context.Context, partnerID string, name limit.Name, room *semaphore.Weighted, size int64) bool {
	if room.TryAcquire(size) {
		return true
	}
	t.limits.Reached(partnerID, name)
	ctx, cancel := context.WithTimeout(ctx, Patience)
	defer cancel()
	return room.Acquire(ctx, size) == nil
}
