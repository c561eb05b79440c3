// Package ids owns the identifiers that Waybill makes: 128 bits, shown as a
// prefix and 26 Crockford base32 characters.
package ids

import (
	"bytes"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"strings"
	"time"

	"github.com/oklog/ulid/v2"
)

var entropy = &ulid.LockedMonotonicReader{MonotonicReader: ulid.Monotonic(rand.Reader, 0)}

func fresh() ulid.ULID { return ulid.MustNew(ulid.Now(), entropy) }

// New returns a fresh id of the given kind, such as "evt". Later ids sort after earlier ones.
func New(kind string) string { return kind + "_" + fresh().String() }

func parse(kind, text string) (ulid.ULID, error) {
	if code, found := strings.CutPrefix(text, kind+"_"); found {
		if id, err := ulid.ParseStrict(code); err == nil {
			return id, nil
		}
	}
	return ulid.ULID{}, fmt.Errorf("%.40q is not a %s_ id", text, kind)
}

// Endpoint identifies an endpoint.
type Endpoint [16]byte

// NewEndpoint returns a fresh endpoint id.
func NewEndpoint() Endpoint { return Endpoint(fresh()) }

// ParseEndpoint reads the form that String writes.
func ParseEndpoint(text string) (Endpoint, error) {
	id, err := parse("whk", text)
	return Endpoint(id), err
}

func (e Endpoint) String() string { return "whk_" + ulid.ULID(e).String() }

// Compare gives the fixed order in which fan-out writes one event's deliveries.
func (e Endpoint) Compare(other Endpoint) int { return bytes.Compare(e[:], other[:]) }

// MarshalText implements encoding.TextMarshaler.
func (e Endpoint) MarshalText() ([]byte, error) { return []byte(e.String()), nil }

// UnmarshalText implements encoding.TextUnmarshaler.
func (e *Endpoint) UnmarshalText(text []byte) (err error) {
	*e, err = ParseEndpoint(string(text))
	return err
}

// Delivery identifies one event at one endpoint.
type Delivery [16]byte

// DeliveryOf derives the id, so that every retry and repeat has the same one.
// Partners dedupe on it: the derivation can never change.
func DeliveryOf(endpoint Endpoint, eventID string) Delivery {
	input := append(append(make([]byte, 0, 128), endpoint[:]...), eventID...)
	sum := sha256.Sum256(input)
	return Delivery(sum[:16])
}

// ParseDelivery reads the form that String writes.
func ParseDelivery(text string) (Delivery, error) {
	id, err := parse("dlv", text)
	return Delivery(id), err
}

// ParseBareDelivery reads an id without a prefix: its Code, or its 32 hex digits, in either case.
func ParseBareDelivery(text string) (id Delivery, valid bool) {
	if len(text) == hex.EncodedLen(len(id)) {
		_, err := hex.Decode(id[:], []byte(text))
		return id, err == nil
	}
	code, err := ulid.ParseStrict(text)
	return Delivery(code), err == nil
}

// Code is the id without its prefix.
func (d Delivery) Code() string { return ulid.ULID(d).String() }

func (d Delivery) String() string { return "dlv_" + d.Code() }

// Replay identifies a replay.
type Replay [16]byte

// NewReplay returns a fresh replay id.
func NewReplay() Replay { return Replay(fresh()) }

// ParseReplay reads the form that String writes.
func ParseReplay(text string) (Replay, error) {
	id, err := parse("rpl", text)
	return Replay(id), err
}

func (r Replay) String() string { return "rpl_" + ulid.ULID(r).String() }

// Time is when the id was made.
func (r Replay) Time() time.Time { return ulid.ULID(r).Timestamp() }

// Backfill identifies a backfill. It holds its time as a Replay does, by which the sender forgets its watermark.
type Backfill [16]byte

// NewBackfill returns a fresh backfill id.
func NewBackfill() Backfill { return Backfill(fresh()) }

func (b Backfill) String() string { return "bkf_" + ulid.ULID(b).String() }

// MarshalText implements encoding.TextMarshaler.
func (b Backfill) MarshalText() ([]byte, error) { return []byte(b.String()), nil }

// UnmarshalText implements encoding.TextUnmarshaler.
func (b *Backfill) UnmarshalText(text []byte) error {
	id, err := parse("bkf", string(text))
	*b = Backfill(id)
	return err
}

// Derive returns an id of the given kind that is always the same for the same seed.
func Derive(kind, seed string) string {
	sum := sha256.Sum256([]byte(seed))
	return kind + "_" + ulid.ULID(sum[:16]).String()
}
