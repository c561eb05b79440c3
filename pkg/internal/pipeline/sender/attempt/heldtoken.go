package attempt

import (
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/oauth2"
)

// A 401 can mean that a token has been revoked, and then a new one helps. But a receiver that refuses a token
// that was just issued will refuse the next too, and each costs a part of the partner's quota. So such a token is kept for a while.

const (
	// A token that is refused from the start is kept for firstHold. That doubles for each such token in a row, up to maxHold.
	firstHold, maxHold = time.Minute, 32 * time.Minute
	// expiryMargin is how long before its end a token is replaced, unless that is more than half of its life.
	expiryMargin = 10 * time.Second
)

// heldToken is all that is kept of a token.
type heldToken struct {
	value  string
	issued time.Time
	// renewAt is zero for a token without an end.
	renewAt time.Time
	hold    time.Duration
	// These say what the receiver has made of it. inVain is a refusal of the very delivery that it was fetched for, after another token's.
	accepted, refused, inVain atomic.Bool
	// revoked says that it is to be replaced.
	revoked atomic.Bool
}

// newHeldToken takes the token that it replaces, or nil.
func newHeldToken(token *oauth2.Token, previous *heldToken) *heldToken {
	// An access token that was read from a form is a part of the answer's text.
	made := &heldToken{value: strings.Clone(token.AccessToken), issued: time.Now(), hold: firstHold}
	if !token.Expiry.IsZero() {
		made.renewAt = token.Expiry.Add(-min(expiryMargin, token.Expiry.Sub(made.issued)/2))
	}
	if previous != nil && previous.refused.Load() && !previous.accepted.Load() {
		made.hold = min(2*previous.hold, maxHold)
	}
	return made
}

// usable is false of nil.
func (t *heldToken) usable() bool {
	return t != nil && !t.revoked.Load() && (t.renewAt.IsZero() || time.Now().Before(t.renewAt))
}

func (t *heldToken) noteAccepted() { t.accepted.Store(true) }

// noteRefused says whether to try another token. replacement says that this one was fetched because the same delivery was refused with another.
func (t *heldToken) noteRefused(replacement bool) (renew bool) {
	t.refused.Store(true)
	if replacement {
		t.inVain.Store(true)
		return false
	}
	if time.Since(t.issued) < t.leastLife() {
		return false
	}
	t.revoked.Store(true)
	return true
}

// leastLife is how long the token is kept in spite of refusals.
func (t *heldToken) leastLife() time.Duration {
	switch {
	case !t.accepted.Load():
		return t.hold
	case t.inVain.Load():
		// The receiver refuses some deliveries whatever the token, and takes others.
		return firstHold
	}
	return 0
}
