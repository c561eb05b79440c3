package profile

import (
	"cmp"
	"crypto/ed25519"
	"crypto/sha1"
	"crypto/sha256"
	"crypto/sha512"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"hash"
	"slices"
	"strconv"
)

// MaxSecrets is how many secrets an endpoint has at once.
const MaxSecrets = 3

// Signature says how a profile signs, and how it lists several signatures.
type Signature struct {
	// Signs is the signed text.
	Signs     string `json:"signs"`
	Algorithm string `json:"algorithm,omitzero"`
	// Key is "text" for the secret's own bytes, or "base64" for those encoded after whsec_.
	Key      string `json:"key,omitzero"`
	Encoding string `json:"encoding,omitzero"`
	// Format is one entry of {signatures}.
	Format string `json:"format,omitzero"`
	// Ed25519Format is the entry for an ed25519 key. Without it, the profile takes none.
	Ed25519Format string `json:"ed25519_format,omitzero"`
	// Separator goes between entries. Without it, there is room for only one.
	Separator string `json:"separator,omitzero"`
	// Checked is "last" where receivers look only at the last entry.
	Checked string `json:"checked,omitzero"`
	// KeepOldSecrets makes a replaced secret sign until newer ones push it out, not until secret_overlap ends.
	KeepOldSecrets bool `json:"keep_old_secrets,omitzero"`
}

var (
	algorithms = map[string]func() hash.Hash{"hmac-sha256": sha256.New, "hmac-sha512": sha512.New, "hmac-sha1": sha1.New}
	encodings  = map[string]func(output, input []byte) []byte{"hex": hex.AppendEncode, "base64": base64.StdEncoding.AppendEncode}
)

type signer struct {
	signs, format, ed25519Format template
	separator                    string
	algorithm                    func() hash.Hash
	encode                       func(output, input []byte) []byte
}

func compileSigner(written Signature) (_ signer, err error) {
	compiled := signer{
		separator: written.Separator,
		algorithm: algorithms[cmp.Or(written.Algorithm, "hmac-sha256")],
		encode:    encodings[cmp.Or(written.Encoding, "hex")],
	}
	switch {
	case written.Signs == "":
		return signer{}, errors.New("signs: is required")
	case compiled.algorithm == nil:
		return signer{}, errors.New("algorithm: must be hmac-sha256, hmac-sha512 or hmac-sha1")
	case compiled.encode == nil:
		return signer{}, errors.New("encoding: must be hex or base64")
	case !slices.Contains([]string{"", "text", "base64"}, written.Key):
		return signer{}, errors.New("key: must be text or base64")
	case !slices.Contains([]string{"", "any", "last"}, written.Checked):
		return signer{}, errors.New("checked: must be any or last")
	case len(written.Signs) > 1024:
		return signer{}, errors.New("signs: is longer than 1024 bytes")
	case !fitsHeader(written.Separator):
		return signer{}, errors.New("separator: must be at most 128 printable ASCII characters")
	}
	if compiled.signs, err = compileTemplate(written.Signs, "body"); err != nil {
		return signer{}, fmt.Errorf("signs: %w", err)
	}
	if compiled.format, err = compileFormat(cmp.Or(written.Format, "{signature}")); err != nil {
		return signer{}, fmt.Errorf("format: %w", err)
	}
	if written.Ed25519Format != "" {
		if compiled.ed25519Format, err = compileFormat(written.Ed25519Format); err != nil {
			return signer{}, fmt.Errorf("ed25519_format: %w", err)
		}
	}
	return compiled, nil
}

func compileFormat(written string) (template, error) {
	format, err := compileTemplate(written, "signature", "index")
	if err == nil && (!format.uses("signature") || !fitsHeader(written)) {
		err = errors.New("must contain {signature}, in at most 128 printable ASCII characters")
	}
	return format, err
}

func fitsHeader(value string) bool {
	return len(value) <= 128 && !slices.ContainsFunc([]byte(value), func(letter byte) bool { return letter < ' ' || letter > '~' })
}

func (s *signer) signatures(values *Values, body []byte, keys []Key) []byte {
	output := make([]byte, 0, 96*len(keys))
	for index, key := range keys {
		if index > 0 {
			output = append(output, s.separator...)
		}
		format := s.format
		if key.ed25519 != nil {
			format = s.ed25519Format
		}
		for _, each := range format {
			switch each.name {
			case "signature":
				output = s.encode(output, s.sign(values, body, key))
			case "index":
				output = strconv.AppendInt(output, int64(index), 10)
			default:
				output = each.appendForHeader(output, values)
			}
		}
	}
	return output
}

func (s *signer) sign(values *Values, body []byte, key Key) []byte {
	// An HMAC takes the body where it lies. Only ed25519 needs the text in one piece.
	var digest hash.Hash
	if key.ed25519 == nil {
		digest = key.takeHMAC(s.algorithm)
		defer key.putBack(digest)
	}
	pending := make([]byte, 0, 64)
	for _, each := range s.signs {
		switch {
		case each.name != "body":
			pending = each.appendForHeader(pending, values)
		case digest == nil:
			pending = append(pending, body...)
		default:
			digest.Write(pending)
			digest.Write(body)
			pending = pending[:0]
		}
	}
	if digest == nil {
		return ed25519.Sign(key.ed25519, pending)
	}
	digest.Write(pending)
	return digest.Sum(pending[:0])
}
