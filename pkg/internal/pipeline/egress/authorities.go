package egress

import (
	"crypto/rsa"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"strings"
)

// These bound the roots that one endpoint adds to the usual ones.
const (
	maxAuthorityBytes = 32 << 10
	maxAuthorities    = 16
	// maxRSABits is what crypto/tls allows a host. Checking a signature costs the square of it.
	maxRSABits = 8192
)

// CheckAuthorities says what is wrong with an endpoint's own roots. Its errors quote nothing, since people paste private keys by mistake.
func CheckAuthorities(written string) error {
	const begin = "-----BEGIN"
	blocks := strings.Count(written, begin)
	switch {
	case len(written) > maxAuthorityBytes:
		return fmt.Errorf("is longer than %d KiB; give only the roots that the receiver's certificate leads to", maxAuthorityBytes>>10)
	case strings.Contains(written, "PRIVATE KEY"):
		return errors.New("has a private key in it; give only certificates")
	case blocks == 0:
		return errors.New("must be certificates in PEM, each from a line -----BEGIN CERTIFICATE-----")
	case blocks > maxAuthorities:
		return fmt.Errorf("has more than %d certificates", maxAuthorities)
	}
	// pem.Decode passes over a damaged block, so each is read by itself.
	for number, text := range strings.Split(written, begin)[1:] {
		if err := checkAuthority(begin + text); err != nil {
			return fmt.Errorf("block %d %w", number+1, err)
		}
	}
	return nil
}

func checkAuthority(text string) error {
	block, _ := pem.Decode([]byte(text))
	if block == nil {
		return errors.New("is not valid PEM; check its line breaks, and that it is whole")
	}
	parsed, err := x509.ParseCertificate(block.Bytes)
	if err != nil || block.Type != "CERTIFICATE" {
		return errors.New("is not a certificate that can be read")
	}
	if key, isRSA := parsed.PublicKey.(*rsa.PublicKey); isRSA && key.N.BitLen() > maxRSABits {
		return fmt.Errorf("has an RSA key of more than %d bits", maxRSABits)
	}
	return nil
}

// withAuthorities returns a copy of the usual roots, which are the system's if they are nil, with those that CheckAuthorities has passed.
func withAuthorities(usual *x509.CertPool, written string) *x509.CertPool {
	var roots *x509.CertPool
	if usual != nil {
		roots = usual.Clone()
	} else if system, err := x509.SystemCertPool(); err == nil {
		roots = system
	} else {
		roots = x509.NewCertPool()
	}
	// A file that was saved with a byte-order mark, or joined to another without a line break, has blocks that start within a line.
	for rest := []byte(strings.ReplaceAll(written, "-----BEGIN", "\n-----BEGIN")); ; {
		var block *pem.Block
		block, rest = pem.Decode(rest)
		if block == nil {
			return roots
		}
		if parsed, err := x509.ParseCertificate(block.Bytes); err == nil {
			roots.AddCert(parsed)
		}
	}
}

// authorityWeight is what a connection weighs more for its copy of the usual roots, and for the endpoint's own once they are parsed.
func authorityWeight(written string) int {
	if written == "" {
		return 0
	}
	return 2 + 2*len(written)/bytesPerWeight
}
