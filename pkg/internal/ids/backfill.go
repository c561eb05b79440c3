package ids

import "github.com/oklog/ulid/v2"

// Backfill identifies a backfill. It holds its time as a Replay does, by which the sender forgets its mark.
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
