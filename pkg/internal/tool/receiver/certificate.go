package receiver

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"time"
)

// The files of a certificate's directory.
const (
	CertificateFile = "certificate.pem"
	keyFile         = "key.pem"
)

// KeptCertificate returns the certificate in a directory, and makes one if there is none.
// A sender reads its roots only at its start, so a receiver that starts again must show the same one.
func KeptCertificate(directory, host string) (tls.Certificate, error) {
	certificatePath, keyPath := filepath.Join(directory, CertificateFile), filepath.Join(directory, keyFile)
	if _, err := os.Stat(certificatePath); errors.Is(err, fs.ErrNotExist) {
		if err := writeCertificate(certificatePath, keyPath, host); err != nil {
			return tls.Certificate{}, err
		}
	}
	kept, err := tls.LoadX509KeyPair(certificatePath, keyPath)
	if err == nil && time.Now().After(kept.Leaf.NotAfter) {
		err = errors.New("it has expired")
	}
	if err != nil {
		return kept, fmt.Errorf("%s: %w; remove it to have a new one made", certificatePath, err)
	}
	return kept, nil
}

// NewPair returns a new certificate for loopback and host, and its key, both in PEM.
func NewPair(host string) (certificate, key []byte, _ error) {
	made, err := newCertificate(host)
	if err != nil {
		return nil, nil, err
	}
	key, err = x509.MarshalPKCS8PrivateKey(made.PrivateKey)
	return pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: made.Leaf.Raw}), pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}), err
}

func writeCertificate(certificatePath, keyPath, host string) error {
	certificate, key, err := NewPair(host)
	if err != nil {
		return err
	}
	if err := os.MkdirAll(filepath.Dir(keyPath), 0o700); err != nil {
		return err
	}
	// The certificate comes last, since it is what shows that the pair is there.
	if err := os.WriteFile(keyPath, key, 0o600); err != nil {
		return err
	}
	return os.WriteFile(certificatePath, certificate, 0o644)
}

// newCertificate covers loopback, and host unless that is empty. It is no authority, so trusting it trusts nothing else.
func newCertificate(host string) (tls.Certificate, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return tls.Certificate{}, err
	}
	template := &x509.Certificate{
		Subject:  pkix.Name{CommonName: "Waybill local receiver"},
		DNSNames: []string{"localhost"}, IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1), net.IPv6loopback},
		NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().AddDate(1, 0, 0),
		KeyUsage: x509.KeyUsageDigitalSignature, ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth},
	}
	switch address := net.ParseIP(host); {
	case host == "" || host == "localhost" || address.IsUnspecified():
	case address != nil:
		template.IPAddresses = append(template.IPAddresses, address)
	default:
		template.DNSNames = append(template.DNSNames, host)
	}
	encoded, err := x509.CreateCertificate(rand.Reader, template, template, &key.PublicKey, key)
	if err != nil {
		return tls.Certificate{}, err
	}
	leaf, err := x509.ParseCertificate(encoded)
	return tls.Certificate{Certificate: [][]byte{encoded}, PrivateKey: key, Leaf: leaf}, err
}
