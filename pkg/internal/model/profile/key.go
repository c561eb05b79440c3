package profile

import (
	"crypto/ed25519"
	"crypto/hmac"
	"encoding/base64"
	"errors"
	"fmt"
	"hash"
	"slices"
	"strings"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/base/secret"
	"github.com/waybill-hq/waybill/pkg/internal/model/policy"
)

const (
	hmacPrefix    = "whsec_"
	privatePrefix = "whsk_"
	publicPrefix  = "whpk_"
)

// Secret is one of an endpoint's signing secrets, as it is stored.
type Secret struct {
	// Serial counts an endpoint's secrets from 1.
	Serial  uint32      `json:"serial"`
	Value   secret.Text `json:"value"`
	Ed25519 bool        `json:"ed25519,omitzero"`
	// Expires is zero for the newest secret, and for those that a profile keeps.
	Expires time.Time `json:"expires,omitzero"`
}

// NewSecret uses supplied, or makes up a value if that is empty.
func NewSecret(supplied secret.Text, useEd25519 bool) Secret {
	made := Secret{Value: supplied, Ed25519: useEd25519}
	switch {
	case supplied != "":
	case useEd25519:
		made.Value = secret.Generate(privatePrefix)
	default:
		made.Value = secret.Generate(hmacPrefix)
	}
	return made
}

// Hint tells secrets apart without giving them away.
func (s Secret) Hint() string {
	for _, prefix := range []string{hmacPrefix, privatePrefix} {
		if strings.HasPrefix(s.Value.Reveal(), prefix) {
			return prefix + s.Value.Hint()
		}
	}
	return s.Value.Hint()
}

// PublicKey returns what a receiver needs to check an ed25519 secret, and "" for any other.
func (s Secret) PublicKey() string {
	private, err := s.privateKey()
	if !s.Ed25519 || err != nil {
		return ""
	}
	return publicPrefix + base64.StdEncoding.EncodeToString(private.Public().(ed25519.PublicKey))
}

func (s Secret) privateKey() (ed25519.PrivateKey, error) {
	encoded, found := strings.CutPrefix(s.Value.Reveal(), privatePrefix)
	raw, err := base64.StdEncoding.DecodeString(encoded)
	if !found || err != nil || len(raw) != ed25519.SeedSize && len(raw) != ed25519.PrivateKeySize {
		return nil, errors.New("must be whsk_ and the base64 of an ed25519 key of 32 or 64 bytes")
	}
	return ed25519.NewKeyFromSeed(raw[:ed25519.SeedSize]), nil
}

// Key is a Secret made ready for one profile.
type Key struct {
	Serial uint32

	expires time.Time
	hmac    []byte
	ed25519 ed25519.PrivateKey
	// spare has a keyed HMAC that no one is using. Making one costs a third as much as signing a kilobyte.
	spare chan hash.Hash
}

// Key checks that the profile can sign with the secret.
func (p *Profile) Key(stored Secret) (key Key, err error) {
	key = Key{Serial: stored.Serial, expires: stored.Expires, hmac: []byte(stored.Value.Reveal()), spare: make(chan hash.Hash, 1)}
	switch {
	case len(key.hmac) == 0 || len(key.hmac) > 1024:
		err = errors.New("must have 1 to 1024 bytes")
	case stored.Ed25519 && p.signer.ed25519Format == nil:
		err = fmt.Errorf("is an ed25519 key, which the profile %s cannot sign with", p.Name)
	case stored.Ed25519:
		key.ed25519, err = stored.privateKey()
	case p.Signature.Key == "base64":
		encoded, found := strings.CutPrefix(stored.Value.Reveal(), hmacPrefix)
		if key.hmac, err = base64.StdEncoding.DecodeString(encoded); !found || err != nil || len(key.hmac) < 16 {
			err = fmt.Errorf("must be whsec_ and the base64 of 16 bytes or more, under the profile %s", p.Name)
		}
	}
	return key, err
}

// takeHMAC relies on a key being used with one profile, and so with one algorithm.
func (k Key) takeHMAC(algorithm func() hash.Hash) hash.Hash {
	select {
	case digest := <-k.spare:
		digest.Reset()
		return digest
	default:
		return hmac.New(algorithm, k.hmac)
	}
}

func (k Key) putBack(digest hash.Hash) {
	select {
	case k.spare <- digest:
	default:
	}
}

// OverlapEnd returns when a secret that is replaced now stops signing, or zero if only newer secrets push it out.
func (p *Profile) OverlapEnd(rules policy.Policy, now time.Time) time.Time {
	if p.Signature.KeepOldSecrets {
		return time.Time{}
	}
	return now.Add(rules.SecretOverlap)
}

// Signing is the keys of one request, in the order of their signatures.
type Signing struct {
	Keys []Key
	// Checked is the serial of the one key that receivers check, or 0 if they check all.
	Checked uint32
}

// Signings returns the ways to sign one attempt, to be tried in turn. There are several only during a
// rotation under a profile whose receivers check one signature. That place then goes first to
// the secret last accepted, or else to the oldest. keys has the newest first.
func (p *Profile) Signings(keys []Key, accepted uint32, now time.Time) []Signing {
	live := keys
	if len(keys) > 1 {
		live = slices.DeleteFunc(slices.Clone(keys), func(key Key) bool { return !key.expires.IsZero() && !now.Before(key.expires) })
	}
	several := p.Signature.Separator != ""
	if several && p.Signature.Checked != "last" {
		return []Signing{{Keys: live}}
	}
	first := slices.IndexFunc(live, func(key Key) bool { return key.Serial == accepted })
	if first < 0 {
		first = len(live) - 1
	}
	signings := make([]Signing, len(live))
	for turn := range live {
		checked := (first + turn) % len(live)
		signings[turn] = Signing{Keys: live[checked : checked+1], Checked: live[checked].Serial}
		if several {
			signings[turn].Keys = slices.Concat(live[:checked], live[checked+1:], signings[turn].Keys)
		}
	}
	return signings
}
