package egress

import (
	"bytes"
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/base/text"
)

// certificateCause says why a host's certificate was refused, and how to mend it. It only explains: crypto/tls has decided.
func certificateCause(failure *tls.CertificateVerificationError, host string) string {
	chain, subject := chainOf(failure.UnverifiedCertificates), "the TLS certificate of "+host
	if _, ok := errors.AsType[x509.HostnameError](failure); ok {
		return nameCause(chain[0], host)
	}
	if _, ok := errors.AsType[x509.UnhandledCriticalExtension](failure); ok {
		return subject + ", or one in its chain, has a critical extension that is not known: have it issued without"
	}
	invalid, isInvalid := errors.AsType[x509.CertificateInvalidError](failure)
	if isInvalid && !invalid.Cert.Equal(chain[0]) {
		subject = "the certificate " + nameOf(invalid.Cert.Subject) + ", in the TLS chain of " + host + ","
	}
	switch {
	case !isInvalid:
		return authorityCause(chain, subject)
	case invalid.Reason == x509.Expired && time.Now().Before(invalid.Cert.NotBefore):
		return subject + " is not valid yet, but from " + text.Time(invalid.Cert.NotBefore) + ": serve the former one until then"
	case invalid.Reason == x509.Expired:
		return subject + " has expired, at " + text.Time(invalid.Cert.NotAfter) + ": replace it with a current one"
	case invalid.Reason == x509.IncompatibleUsage:
		return subject + " is not for servers: have it issued with the extended key usage serverAuth"
	}
	return subject + " is not valid (" + excerpt(invalid.Error()) + "): have it issued again"
}

func nameCause(leaf *x509.Certificate, host string) string {
	names := slices.Clone(leaf.DNSNames)
	for _, address := range leaf.IPAddresses {
		names = append(names, address.String())
	}
	if len(names) == 0 {
		return fmt.Sprintf("the TLS certificate of %s has no subject alternative name, and its common name does not count: have it issued with %s as one", host, host)
	}
	return fmt.Sprintf("the TLS certificate is for another name than %s (%s): serve one for this name, or change the URL", host, excerpt(strings.Join(names, ", ")))
}

// authorityCause is for a chain that leads to no trusted root.
func authorityCause(chain []*x509.Certificate, subject string) string {
	for index, each := range chain {
		switch {
		case index > 0 && (!each.IsCA || each.KeyUsage != 0 && each.KeyUsage&x509.KeyUsageCertSign == 0) && each.Version >= 3:
			return subject + " is signed by " + nameOf(each.Subject) + ", which is not marked as an authority: have both issued again"
		case !isSelfSigned(each) && slices.Contains(brokenSignatures, each.SignatureAlgorithm):
			return subject + " rests on a signature with " + each.SignatureAlgorithm.String() + ", which can be forged: have it issued with SHA-256"
		}
	}
	const untrusted = " is not signed by a trusted authority"
	switch top := chain[len(chain)-1]; {
	case isSelfSigned(top) && len(chain) == 1:
		return subject + untrusted + ", but is self-signed: get one from a public authority, or give it as the endpoint's ca_certificate"
	case isSelfSigned(top):
		return subject + untrusted + ": its root is " + nameOf(top.Subject) + ". If that is your own, give it as the endpoint's ca_certificate"
	case len(chain) == 1:
		return subject + " came without the intermediate certificate of its issuer, " + nameOf(top.Issuer) +
			": serve the full chain. If that issuer is a private root, give it as the endpoint's ca_certificate"
	default:
		return subject + untrusted + ": its chain ends before " + nameOf(top.Issuer) +
			". If that is a private root, give it as the endpoint's ca_certificate. If it is an intermediate, serve it too"
	}
}

var brokenSignatures = []x509.SignatureAlgorithm{x509.MD5WithRSA, x509.SHA1WithRSA, x509.ECDSAWithSHA1, x509.DSAWithSHA1}

// maxExplainedChain is longer than any real chain.
const maxExplainedChain = 10

// chainOf follows the issuers' names from the first certificate, as far as the host has sent them.
func chainOf(sent []*x509.Certificate) []*x509.Certificate {
	chain := []*x509.Certificate{sent[0]}
	for len(chain) < maxExplainedChain {
		top := chain[len(chain)-1]
		next := slices.IndexFunc(sent, func(each *x509.Certificate) bool { return bytes.Equal(each.RawSubject, top.RawIssuer) })
		if next < 0 || slices.Contains(chain, sent[next]) {
			break
		}
		chain = append(chain, sent[next])
	}
	return chain
}

func isSelfSigned(certificate *x509.Certificate) bool {
	return bytes.Equal(certificate.RawSubject, certificate.RawIssuer)
}

func nameOf(name pkix.Name) string {
	return fmt.Sprintf("%.64q", cmp.Or(name.CommonName, name.String()))
}
