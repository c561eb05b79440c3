package stack

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"net"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/waybill-hq/waybill/test/expect"
)

// Authority is a private certificate authority that lasts as long as one test.
type Authority struct {
	// File has its certificate, in PEM.
	File string

	t           testing.TB
	certificate *x509.Certificate
	key         *ecdsa.PrivateKey
}

// Identity is a certificate for servers and clients on loopback, and its key, as PEM files.
type Identity struct{ CertificateFile, KeyFile string }

// NewAuthority returns an authority that nothing trusts yet.
func NewAuthority(t testing.TB) *Authority {
	t.Helper()
	authority := &Authority{t: t}
	authority.certificate, authority.key = authority.sign(&x509.Certificate{
		Subject: pkix.Name{CommonName: "authority " + rand.Text()}, IsCA: true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign,
	})
	authority.File = authority.write("CERTIFICATE", authority.certificate.Raw)
	return authority
}

// Issue returns a new identity with the given common name.
func (a *Authority) Issue(name string) Identity {
	a.t.Helper()
	certificate, key := a.sign(&x509.Certificate{
		Subject: pkix.Name{CommonName: name}, DNSNames: []string{"localhost"}, IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
		KeyUsage: x509.KeyUsageDigitalSignature, ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth},
	})
	encoded, err := x509.MarshalPKCS8PrivateKey(key)
	expect.NoError(a.t, err)
	return Identity{a.write("CERTIFICATE", certificate.Raw), a.write("PRIVATE KEY", encoded)}
}

// Client returns the configuration of a client that trusts the authority, and has a certificate from it.
func (a *Authority) Client(name string) *tls.Config {
	a.t.Helper()
	identity := a.Issue(name)
	pair, err := tls.LoadX509KeyPair(identity.CertificateFile, identity.KeyFile)
	expect.NoError(a.t, err)
	roots := x509.NewCertPool()
	roots.AddCert(a.certificate)
	return &tls.Config{RootCAs: roots, Certificates: []tls.Certificate{pair}}
}

// sign lets the first certificate sign itself.
func (a *Authority) sign(template *x509.Certificate) (*x509.Certificate, *ecdsa.PrivateKey) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	expect.NoError(a.t, err)
	template.NotBefore, template.NotAfter = time.Now().Add(-time.Hour), time.Now().Add(24*time.Hour)
	parent, signer := a.certificate, a.key
	if parent == nil {
		parent, signer = template, key
	}
	encoded, err := x509.CreateCertificate(rand.Reader, template, parent, &key.PublicKey, signer)
	expect.NoError(a.t, err)
	certificate, err := x509.ParseCertificate(encoded)
	expect.NoError(a.t, err)
	return certificate, key
}

func (a *Authority) write(kind string, content []byte) string {
	path := filepath.Join(a.t.TempDir(), "content.pem")
	expect.NoError(a.t, os.WriteFile(path, pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: content}), 0o600))
	return path
}
