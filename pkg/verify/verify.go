// Package verify checks the signatures of Waybill's deliveries, for receivers
// written in Go. It uses only the standard library.
//
//	verifier, err := verify.New(verify.Standard, secret)
//	...
//	http.Handle("/webhooks", verifier.Middleware(handler))
package verify

import (
	"bytes"
	"crypto/ed25519"
	"crypto/hmac"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strconv"
	"time"
)

// The reasons for which a request is refused.
var (
	ErrUnsigned = errors.New("verify: the request lacks a well-formed signature or timestamp")
	ErrMismatch = errors.New("verify: no signature matches")
	ErrStale    = errors.New("verify: the timestamp is outside the tolerance")
)

// Verifier checks requests against one or more secrets. Set its fields before it is first used.
type Verifier struct {
	// Tolerance is how far a timestamp may be from now, either way. New sets 5 minutes.
	Tolerance time.Duration
	// MaxBodyBytes limits what Middleware reads. New sets 4 MiB.
	MaxBodyBytes int64

	scheme Scheme
	keys   []key
}

type key struct {
	bytes  []byte
	public bool
}

// New returns a verifier that accepts a signature by any of the secrets.
func New(scheme Scheme, secrets ...string) (*Verifier, error) {
	if scheme.read == nil || len(secrets) == 0 {
		return nil, errors.New("verify: a scheme and at least one secret are required")
	}
	verifier := &Verifier{Tolerance: 5 * time.Minute, MaxBodyBytes: 4 << 20, scheme: scheme}
	for index, secret := range secrets {
		parsed, err := key{bytes: []byte(secret)}, error(nil)
		if secret == "" {
			err = errors.New("is empty")
		} else if scheme.key != nil {
			parsed, err = scheme.key(secret)
		}
		if err != nil {
			return nil, fmt.Errorf("verify: secret %d %w", index+1, err)
		}
		verifier.keys = append(verifier.keys, parsed)
	}
	return verifier, nil
}

// Verify checks a request that has just arrived. body must be the bytes as they came, not parsed and written again.
func (v *Verifier) Verify(header http.Header, body []byte) error {
	return v.VerifyAt(header, body, time.Now())
}

// VerifyAt checks a request that arrived at the given time. It compares signatures in constant time.
func (v *Verifier) VerifyAt(header http.Header, body []byte, arrived time.Time) error {
	if v.scheme.read == nil {
		return errors.New("verify: the verifier was not made by New")
	}
	claimed := v.scheme.read(header)
	seconds, err := strconv.ParseInt(claimed.timestamp, 10, 40)
	if len(claimed.signatures) == 0 || err != nil && !v.scheme.timeless {
		return ErrUnsigned
	}
	if v.scheme.bodiless {
		body = nil
	}
	if !slices.ContainsFunc(v.keys, func(each key) bool { return each.signed(claimed, body) }) {
		return ErrMismatch
	}
	if !v.scheme.timeless && arrived.Sub(time.Unix(seconds, 0)).Abs() > v.Tolerance {
		return ErrStale
	}
	return nil
}

func (k key) signed(claimed claim, body []byte) bool {
	if k.public {
		message := append([]byte(claimed.prefix), body...)
		return slices.ContainsFunc(claimed.signatures, func(signature []byte) bool { return ed25519.Verify(k.bytes, message, signature) })
	}
	digest := hmac.New(sha256.New, k.bytes)
	digest.Write([]byte(claimed.prefix))
	digest.Write(body)
	expected := digest.Sum(nil)
	return slices.ContainsFunc(claimed.signatures, func(signature []byte) bool { return hmac.Equal(signature, expected) })
}

// Middleware passes on only verified requests, with their body still to be read. It answers
// 401 to the others, which is what makes Waybill try its other secret during a rotation.
func (v *Verifier) Middleware(next http.Handler) http.Handler {
	return http.HandlerFunc(func(writer http.ResponseWriter, request *http.Request) {
		body, err := io.ReadAll(http.MaxBytesReader(writer, request.Body, v.MaxBodyBytes))
		if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
			http.Error(writer, "verify: the body is too large", http.StatusRequestEntityTooLarge)
			return
		}
		if err != nil {
			// A 4xx would be final under some profiles, and a broken connection is worth a retry.
			http.Error(writer, "verify: the body could not be read", http.StatusServiceUnavailable)
			return
		}
		if err := v.Verify(request.Header, body); err != nil {
			http.Error(writer, err.Error(), http.StatusUnauthorized)
			return
		}
		verified := *request
		verified.Body = io.NopCloser(bytes.NewReader(body))
		next.ServeHTTP(writer, &verified)
	})
}
