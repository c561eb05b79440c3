package api

import (
	"sync"
	"time"

	"golang.org/x/time/rate"
)

// limiters has one for each partner's key that has been used.
type limiters struct {
	mutex sync.Mutex
	byKey map[string]*rate.Limiter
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
