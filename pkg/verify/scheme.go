package verify

import (
	"encoding/base64"
	"encoding/hex"
	"errors"
	"net/http"
	"strings"
)

// Scheme is the way in which one profile signs.
type Scheme struct {
	// read returns the timestamp, the signed text that goes before the body, and the signatures.
	read func(http.Header) claim
	// key is nil where the key is the secret's own bytes.
	key func(secret string) (key, error)
	// timeless is for a scheme without a timestamp, and bodiless for one that does not sign the body.
	timeless, bodiless bool
}

type claim struct {
	timestamp, prefix string
	signatures        [][]byte
}

// The schemes of the built-in profiles.
var (
	// Standard takes whsec_ secrets and whpk_ public keys.
	Standard = Scheme{read: readStandard, key: standardKey}
	// FGAI has no timestamp, so it cannot tell a replayed request. Dedupe on correlation_id.
	FGAI       = Scheme{read: readFGAI, timeless: true}
	FulfillBot = Scheme{read: readFulfillBot}
	OneStock   = Scheme{read: readPairs("Onestock-Signature", "h", ".")}
	// OneStockTimestamp signs the timestamp alone, which does not protect the body.
	OneStockTimestamp = Scheme{read: readPairs("Onestock-Signature", "h", ""), bodiless: true}
	Fibric            = Scheme{read: readPairs("Fibric-Signature", "v1", ".")}
	FPT               = Scheme{read: readPairs("X-FPT-Signature", "v1", ".")}
)

// maxSignatures bounds the work that one request can ask for.
const maxSignatures = 16

func (c *claim) add(signature []byte, err error) {
	if err == nil && len(signature) > 0 && len(c.signatures) < maxSignatures {
		c.signatures = append(c.signatures, signature)
	}
}

func readStandard(header http.Header) (found claim) {
	found.timestamp = header.Get("Webhook-Timestamp")
	found.prefix = header.Get("Webhook-Id") + "." + found.timestamp + "."
	for entry := range strings.FieldsSeq(header.Get("Webhook-Signature")) {
		if version, encoded, _ := strings.Cut(entry, ","); version == "v1" || version == "v1a" {
			found.add(base64.StdEncoding.DecodeString(encoded))
		}
	}
	return found
}

func standardKey(secret string) (key, error) {
	encoded, public := strings.CutPrefix(secret, "whpk_")
	raw, err := base64.StdEncoding.DecodeString(strings.TrimPrefix(encoded, "whsec_"))
	if err != nil || len(raw) == 0 || public && len(raw) != 32 {
		return key{}, errors.New("must be whsec_ or whpk_, and then base64")
	}
	return key{bytes: raw, public: public}, nil
}

func readFGAI(header http.Header) (found claim) {
	if encoded, prefixed := strings.CutPrefix(header.Get("X-FGAI-Signature"), "sha256="); prefixed {
		found.add(hex.DecodeString(encoded))
	}
	return found
}

func readFulfillBot(header http.Header) (found claim) {
	found.timestamp = header.Get("X-Webhook-Timestamp")
	found.prefix = found.timestamp + "."
	found.add(hex.DecodeString(header.Get("X-Webhook-Signature")))
	return found
}

// readPairs reads a header such as "t=1700000000,v1=ab12".
func readPairs(name, signatureLabel, joint string) func(http.Header) claim {
	return func(header http.Header) (found claim) {
		for pair := range strings.SplitSeq(header.Get(name), ",") {
			if label, value, _ := strings.Cut(strings.TrimSpace(pair), "="); label == "t" {
				found.timestamp, found.prefix = value, value+joint
			} else if strings.HasPrefix(label, signatureLabel) {
				found.add(hex.DecodeString(value))
			}
		}
		return found
	}
}
