// Package signin keeps the console's sign-ins, and the links that start one, in Redis, so that any api process knows them.
package signin

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"regexp"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/waybill-hq/waybill/pkg/internal/base/secret"
	"github.com/waybill-hq/waybill/pkg/internal/store/names"
)

const (
	// LinkLife is how long a portal link may wait to be opened.
	LinkLife = 10 * time.Minute
	// SessionLife counts from the sign-in, whatever use is made of it.
	SessionLife = 12 * time.Hour
	// maxPerHolder bounds the sessions, and apart from them the links, of one key or one partner's portal. The oldest give way.
	maxPerHolder = 1000
)

// Kind keeps a link from being used as a session.
type Kind string

// A link is exchanged for a session.
const (
	Link    Kind = "link"
	Session Kind = "session"
)

// ErrUnknown means that a token was never issued, has expired, or has been used up.
var ErrUnknown = errors.New("the sign-in or link has ended")

// Store is safe for concurrent use.
type Store struct {
	Client  redis.UniversalClient
	Prefix  names.Prefix
	Keyring secret.Keyring
}

type entry struct {
	Grant   Grant     `json:"grant"`
	Expires time.Time `json:"expires"`
}

// A token starts with the name of its holder, whose entries share a hash slot.
const holderLength = 16

var tokenShape = regexp.MustCompile(`^[0-9a-f]{16}[A-Z2-7]{26,64}$`)

func digest(value string) string {
	sum := sha256.Sum256([]byte(value))
	return hex.EncodeToString(sum[:])
}

// place returns the keys of the entries and of their expiry times, and the token's field in both. Redis never has the token.
func (s Store) place(kind Kind, token secret.Text) (keys []string, field string) {
	slot := "signin." + token.Reveal()[:holderLength]
	return []string{s.Prefix.Key(slot, string(kind)), s.Prefix.Key(slot, string(kind)+".ends")}, digest(string(kind) + token.Reveal())
}

var issueScript = redis.NewScript(`
local field, sealed, now, life, most = ARGV[1], ARGV[2], tonumber(ARGV[3]), tonumber(ARGV[4]), tonumber(ARGV[5])
local surplus = math.max(redis.call('ZCOUNT', KEYS[2], '-inf', ARGV[3]), redis.call('ZCARD', KEYS[2]) + 1 - most)
if surplus > 0 then
  for _, ended in ipairs(redis.call('ZRANGE', KEYS[2], 0, surplus - 1)) do
    redis.call('HDEL', KEYS[1], ended)
    redis.call('ZREM', KEYS[2], ended)
  end
end
redis.call('HSET', KEYS[1], field, sealed)
redis.call('ZADD', KEYS[2], string.format('%.0f', now + life), field)
for _, key in ipairs(KEYS) do
  if redis.call('PTTL', key) < life then redis.call('PEXPIRE', key, ARGV[4]) end
end
return 1`)

// Issue returns a token that stands for the grant until its life is over.
func (s Store) Issue(ctx context.Context, kind Kind, grant Grant, life time.Duration) (secret.Text, error) {
	token, now := secret.Text(digest(grant.KeyID + "/" + grant.PartnerID)[:holderLength]+rand.Text()), time.Now()
	keys, field := s.place(kind, token)
	sealed, err := secret.Seal(s.Keyring, field, entry{grant, now.Add(life)})
	if err == nil {
		err = issueScript.Run(ctx, s.Client, keys, field, sealed, now.UnixMilli(), life.Milliseconds(), maxPerHolder).Err()
	}
	if err != nil {
		return "", fmt.Errorf("storing a %s: %w", kind, err)
	}
	return token, nil
}

// Find returns what a token stands for. Whether its key and partner still exist is for the API to say.
func (s Store) Find(ctx context.Context, kind Kind, token secret.Text) (Grant, error) {
	if !tokenShape.MatchString(token.Reveal()) {
		return Grant{}, ErrUnknown
	}
	keys, field := s.place(kind, token)
	sealed, err := s.Client.HGet(ctx, keys[0], field).Bytes()
	if err != nil && !errors.Is(err, redis.Nil) {
		return Grant{}, fmt.Errorf("reading a %s: %w", kind, err)
	}
	// Retiring an encryption key ends what it sealed.
	var found entry
	if err != nil || secret.Open(s.Keyring, field, sealed, &found) != nil || !time.Now().Before(found.Expires) {
		return Grant{}, ErrUnknown
	}
	return found.Grant, nil
}

var endScript = redis.NewScript(`
redis.call('ZREM', KEYS[2], ARGV[1])
return redis.call('HDEL', KEYS[1], ARGV[1])`)

// End makes a token useless. Of several callers, all but one get ErrUnknown.
func (s Store) End(ctx context.Context, kind Kind, token secret.Text) error {
	if !tokenShape.MatchString(token.Reveal()) {
		return ErrUnknown
	}
	keys, field := s.place(kind, token)
	switch ended, err := endScript.Run(ctx, s.Client, keys, field).Bool(); {
	case err != nil:
		return fmt.Errorf("ending a %s: %w", kind, err)
	case !ended:
		return ErrUnknown
	}
	return nil
}
