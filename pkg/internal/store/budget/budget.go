// Package budget keeps, in Redis, what each partner has used of Redis's memory and of Kafka, so that its limits hold across processes.
//
// A caller checks first, does the work, and then charges what it came to. So a partner can pass
// a limit by what its requests under way add, and those are few and small. Operators are neither checked nor charged.
package budget

import (
	"crypto/rand"
	"fmt"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/waybill-hq/waybill/pkg/internal/model/limit"
	"github.com/waybill-hq/waybill/pkg/internal/store/names"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
)

// Store is safe for concurrent use.
type Store struct {
	Client   redis.UniversalClient
	Prefix   names.Prefix
	Registry *registry.Registry
	// Limits may be nil.
	Limits *limit.Tracker

	capacity capacity
}

// onlyOnce starts each script that charges. KEYS[2] is a receipt, by which a script that go-redis sent twice recognises itself.
const onlyOnce = `if not redis.call('SET', KEYS[2], '', 'NX', 'EX', 60) then return 0 end`

// key is apart for a later partner with the same id.
func (s *Store) key(account, partnerID string) string {
	return s.Prefix.Key("budget", account+":"+s.Registry.Tenure(partnerID).Key())
}

func (s *Store) receipt() string { return s.Prefix.Key("budget", "receipt:"+rand.Text()) }

func (s *Store) refuse(partnerID string, name limit.Name, wait time.Duration, format string, arguments ...any) error {
	s.Limits.Reached(partnerID, name)
	return &limit.ReachedError{Limit: name, Message: fmt.Sprintf(format, arguments...), RetryAfter: wait}
}

func failure(err error) error {
	if err != nil {
		return fmt.Errorf("a partner's budget in Redis: %w", err)
	}
	return nil
}
