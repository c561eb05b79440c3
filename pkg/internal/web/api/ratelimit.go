package api

import (
	"fmt"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/waybill-hq/waybill/pkg/internal/model/limit"
)

// limiters has one for each partner's key that has been used.
type limiters struct {
	mutex sync.Mutex
	byKey map[string]*rate.Limiter
}

// checkRate is by key, so that one of a partner's programs does not use up another's rate. Only operators make
// keys, and all of a partner's keys and sign-ins share its bounds in the throttle.
func (a *API) checkRate(who caller) error {
	wait := a.limiters.take(who, a.RateLimit)
	if wait == 0 {
		return nil
	}
	a.Limits.Reached(who.partnerID, limit.RequestRate)
	return &limit.ReachedError{Limit: limit.RequestRate, Message: fmt.Sprintf("this key may make %d requests a second", a.RateLimit), RetryAfter: wait}
}

// take returns how long the caller must wait, or 0 if the request may go ahead.
func (l *limiters) take(who caller, perSecond int) time.Duration {
	if who.operator() {
		return 0
	}
	// One operator's key makes the portal links of many partners.
	name := who.partnerID + "/" + who.keyID
	l.mutex.Lock()
	defer l.mutex.Unlock()
	if l.byKey == nil {
		l.byKey = map[string]*rate.Limiter{}
	}
	if l.byKey[name] == nil {
		l.byKey[name] = rate.NewLimiter(rate.Limit(perSecond), 2*perSecond)
	}
	if l.byKey[name].Allow() {
		return 0
	}
	return time.Second / time.Duration(perSecond)
}
