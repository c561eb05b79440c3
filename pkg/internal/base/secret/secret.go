// Package secret keeps secrets out of logs, and encrypts them for storage.
package secret

import (
	"crypto/rand"
	"encoding/base64"
	"fmt"
	"io"
)

const redacted = "[secret]"

// Text is a secret. Formatting or marshalling it shows a placeholder; only Reveal gives the value.
type Text string

// Generate returns prefix followed by the base64 of 32 random bytes.
func Generate(prefix string) Text {
	key := make([]byte, 32)
	rand.Read(key)
	return Text(prefix + base64.StdEncoding.EncodeToString(key))
}

// Reveal returns the value.
func (t Text) Reveal() string { return string(t) }

// Hint tells secrets apart by their last characters, where they are long enough to spare some.
func (t Text) Hint() string {
	letters := []rune(t)
	if len(letters) < 24 {
		return "…"
	}
	return "…" + string(letters[len(letters)-4:])
}

func (Text) String() string { return redacted }

// Format covers the verbs that ignore String, such as %#v.
func (Text) Format(state fmt.State, _ rune) { _, _ = io.WriteString(state, redacted) }

// MarshalText implements encoding.TextMarshaler.
func (Text) MarshalText() ([]byte, error) { return []byte(redacted), nil }
