package api

import (
	"encoding/asn1"
	"encoding/pem"
	"math/big"
	"strings"

	"github.com/waybill-hq/waybill/pkg/internal/base/secret"
)

const (
	// maxRSABits is also the most that Go's TLS takes from a peer.
	maxRSABits = 8192
	// maxPrimeBits leaves room for two primes that are not quite of one size.
	maxPrimeBits = maxRSABits/2 + 64
	// maxKeyBytes is above the 4.7 KB of such a key in DER. It bounds the numbers that rsaKey leaves out.
	maxKeyBytes = 6 << 10
)

// rsaKey is the start of a key in PKCS #1, and wrappedKey that of one in PKCS #8.
type (
	rsaKey struct {
		Version                                  int
		Modulus, PublicExponent, PrivateExponent *big.Int
		FirstPrime, SecondPrime                  *big.Int
	}
	wrappedKey struct {
		Version   int
		Algorithm asn1.RawValue
		Key       []byte
	}
)

// checkKeySize must come before a key is parsed. That takes time by the cube of an RSA key's size, even if the key is not valid. It cannot
// be interrupted, and all other changes of the registry wait for it. What is no key at all passes, and is refused by the parser.
func checkKeySize(written secret.Text) error {
	for block, rest := pem.Decode([]byte(written.Reveal())); block != nil; block, rest = pem.Decode(rest) {
		if strings.HasSuffix(block.Type, "PRIVATE KEY") && isHugeKey(block.Bytes) {
			return invalid("auth.private_key: may have at most %d bits", maxRSABits)
		}
	}
	return nil
}

func isHugeKey(encoded []byte) bool {
	if len(encoded) > maxKeyBytes {
		return true
	}
	var wrapped wrappedKey
	if _, err := asn1.Unmarshal(encoded, &wrapped); err == nil {
		encoded = wrapped.Key
	}
	var key rsaKey
	_, err := asn1.Unmarshal(encoded, &key)
	return err == nil && (key.Modulus.BitLen() > maxRSABits || max(key.FirstPrime.BitLen(), key.SecondPrime.BitLen()) > maxPrimeBits)
}
