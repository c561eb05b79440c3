package secret

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"strings"

	"github.com/go-json-experiment/json"
)

// A sealed value is this byte, four bytes that identify the key, a random nonce, and AES-256-GCM's output.
const sealedFormat = 1

// Keyring encrypts with its first key and decrypts with any.
type Keyring struct {
	keys []key
}

type key struct {
	header []byte
	cipher cipher.AEAD
}

// ParseKeyring reads a comma-separated list of base64 keys, newest first. An empty list opens nothing.
func ParseKeyring(list Text) (Keyring, error) {
	var keyring Keyring
	if list == "" {
		return keyring, nil
	}
	for index, encoded := range strings.Split(list.Reveal(), ",") {
		raw, err := base64.StdEncoding.DecodeString(strings.TrimSpace(encoded))
		if err != nil || len(raw) != 32 {
			return Keyring{}, fmt.Errorf("key %d is not the base64 of 32 bytes; make one with `openssl rand -base64 32`", index+1)
		}
		block, err := aes.NewCipher(raw)
		if err != nil {
			return Keyring{}, err
		}
		sealer, err := cipher.NewGCMWithRandomNonce(block)
		if err != nil {
			return Keyring{}, err
		}
		sum := sha256.Sum256(raw)
		keyring.keys = append(keyring.keys, key{header: append([]byte{sealedFormat}, sum[:4]...), cipher: sealer})
	}
	return keyring, nil
}

// Revealing is the option under which JSON has the values of secrets. It is only for sealing, and for requests to the API.
var Revealing = json.WithMarshalers(json.MarshalFunc(func(value Text) ([]byte, error) {
	return json.Marshal(value.Reveal())
}))

// Seal encrypts value, secrets included. It opens only for the same owner, so it cannot be moved to another record.
func Seal[T any](keyring Keyring, owner string, value T) ([]byte, error) {
	if keyring.Empty() {
		return nil, errors.New("WAYBILL_ENCRYPTION_KEY is not set")
	}
	plain, err := json.Marshal(value, Revealing)
	if err != nil {
		return nil, err
	}
	newest := keyring.keys[0]
	return newest.cipher.Seal(bytes.Clone(newest.header), nil, plain, []byte(owner)), nil
}

// Open undoes Seal.
func Open[T any](keyring Keyring, owner string, sealed []byte, target *T) error {
	for _, candidate := range keyring.keys {
		if rest, found := bytes.CutPrefix(sealed, candidate.header); found {
			plain, err := candidate.cipher.Open(nil, nil, rest, []byte(owner))
			if err != nil || json.Unmarshal(plain, target) != nil {
				return errors.New("its encrypted part is damaged")
			}
			return nil
		}
	}
	return errors.New("it was encrypted with a key that is not in WAYBILL_ENCRYPTION_KEY")
}

// Current says whether the newest key sealed the value.
func (k Keyring) Current(sealed []byte) bool {
	return !k.Empty() && bytes.HasPrefix(sealed, k.keys[0].header)
}

// Empty says whether the keyring has no key.
func (k Keyring) Empty() bool { return len(k.keys) == 0 }
