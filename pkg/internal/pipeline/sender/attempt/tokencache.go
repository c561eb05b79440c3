package attempt

import (
	"maps"
	"math"
	"net/url"
	"reflect"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"
	"golang.org/x/oauth2"
	"golang.org/x/oauth2/clientcredentials"
	"golang.org/x/sync/semaphore"
	"golang.org/x/time/rate"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
)

const (
	// unusedTokenLife keeps the credentials of deleted endpoints from staying in memory.
	unusedTokenLife = 24 * time.Hour
	// partnerTokenBytes is what a partner's tokens and credentials may take, with entryBytes more for each endpoint.
	partnerTokenBytes = 8 << 20
	entryBytes        = 1 << 10
	// A partner may fetch tokenBurst tokens at once, and then tokensPerSecond.
	tokensPerSecond, tokenBurst = 200, 2000
)

// tokenCache has an OAuth2 token for each endpoint that uses them.
type tokenCache struct {
	mutex    sync.Mutex
	partners map[string]*partnerTokens
	swept    time.Time
}

type partnerTokens struct {
	fetches *rate.Limiter
	// These belong to the cache's mutex. bytes is the sum over the entries.
	entries *simplelru.LRU[ids.Endpoint, *tokenEntry]
	bytes   int
}

type tokenEntry struct {
	endpoint ids.Endpoint
	partner  *partnerTokens
	// used and bytes belong to the cache's mutex.
	used     time.Time
	bytes    int
	settings *registry.OAuth2
	config   *clientcredentials.Config
	// fetching admits one attempt, whose token the others then use.
	fetching *semaphore.Weighted
	token    atomic.Pointer[heldToken]
	// rest belongs to whoever is fetching.
	rest tokenRest
}

// entry also says whether others of the partner's had to go.
func (c *tokenCache) entry(partnerID string, id ids.Endpoint, settings *registry.OAuth2) (_ *tokenEntry, evicted bool) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	now := time.Now()
	if now.Sub(c.swept) > unusedTokenLife {
		c.swept = now
		maps.DeleteFunc(c.partners, func(_ string, each *partnerTokens) bool { return each.sweep(now) })
	}
	partner := c.partner(partnerID)
	found, known := partner.entries.Get(id)
	if known && (found.settings == settings || reflect.DeepEqual(found.settings, settings)) {
		found.used = now
		return found, false
	}
	config := &clientcredentials.Config{
		ClientID: settings.ClientID, ClientSecret: settings.ClientSecret.Reveal(), TokenURL: settings.TokenURL.Reveal(), Scopes: settings.Scopes,
	}
	if settings.Audience != "" {
		config.EndpointParams = url.Values{"audience": {settings.Audience}}
	}
	made := &tokenEntry{endpoint: id, partner: partner, used: now, settings: settings, config: config, fetching: semaphore.NewWeighted(1)}
	partner.entries.Remove(id)
	partner.entries.Add(id, made)
	return made, made.resize(0)
}

func (c *tokenCache) partner(id string) *partnerTokens {
	if found := c.partners[id]; found != nil {
		return found
	}
	made := &partnerTokens{fetches: rate.NewLimiter(tokensPerSecond, tokenBurst)}
	// The bound is in bytes, and only a size below 1 is an error.
	made.entries, _ = simplelru.NewLRU(math.MaxInt, func(_ ids.Endpoint, gone *tokenEntry) { made.bytes -= gone.bytes })
	if c.partners == nil {
		c.partners = map[string]*partnerTokens{}
	}
	c.partners[id] = made
	return made
}

func (p *partnerTokens) sweep(now time.Time) (empty bool) {
	for {
		_, oldest, found := p.entries.GetOldest()
		if !found || now.Sub(oldest.used) <= unusedTokenLife {
			return !found
		}
		p.entries.RemoveOldest()
	}
}

// store keeps only what is needed of a token, which also has all of the answer that it came in. It says whether others had to go.
func (c *tokenCache) store(entry *tokenEntry, token *oauth2.Token) (evicted bool) {
	entry.token.Store(newHeldToken(token, entry.token.Load()))
	c.mutex.Lock()
	defer c.mutex.Unlock()
	current, _ := entry.partner.entries.Peek(entry.endpoint)
	return current == entry && entry.resize(len(token.AccessToken))
}

// resize drops the partner's least recently used entries until the rest fit.
func (e *tokenEntry) resize(tokenBytes int) (evicted bool) {
	size := entryBytes + tokenBytes + len(e.config.ClientID) + len(e.config.ClientSecret) + len(e.config.TokenURL) + len(e.settings.Audience)
	for _, scope := range e.config.Scopes {
		size += len(scope)
	}
	e.partner.bytes += size - e.bytes
	e.bytes = size
	for e.partner.bytes > partnerTokenBytes {
		e.partner.entries.RemoveOldest()
		evicted = true
	}
	return evicted
}
