package config

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"sync"
	"time"
)

// rereadAfter is how long a certificate is used before its files are read again.
const rereadAfter = time.Second

// TLS is one side of TLS connections: whom it trusts, and the certificate that it shows, if any.
type TLS struct {
	// roots is nil for the system's.
	roots                    *x509.CertPool
	certificateFile, keyFile string
	pair                     *keyPair
}

func authorities(place func(*Settings) *TLS) func(*Settings, string) error {
	return func(settings *Settings, path string) (err error) {
		place(settings).roots, err = addRoots(x509.NewCertPool(), path)
		return err
	}
}

func (t *TLS) hasFiles() bool { return t.roots != nil || t.certificateFile != "" || t.keyFile != "" }

// loadPair takes the start of the keys of the two settings, for its errors.
func (t *TLS) loadPair(group string) error {
	if t.certificateFile == "" && t.keyFile == "" {
		return nil
	}
	both := variableOf(group+"_cert_file") + " and " + variableOf(group+"_key_file")
	if t.certificateFile == "" || t.keyFile == "" {
		return fmt.Errorf("%s must be given together", both)
	}
	t.pair = &keyPair{certificateFile: t.certificateFile, keyFile: t.keyFile}
	if err := t.pair.read(); err != nil {
		return fmt.Errorf("%s: %w", both, err)
	}
	return nil
}

// Client returns the configuration for dialling. It names no server, so each is checked against the host that was dialled.
func (t *TLS) Client() *tls.Config {
	config := &tls.Config{RootCAs: t.roots, MinVersion: tls.VersionTLS12}
	if pair := t.pair; pair != nil {
		config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return pair.current(), nil }
	}
	return config
}

// Server returns the configuration for listening, or nil if there is no certificate.
func (t *TLS) Server() *tls.Config {
	pair := t.pair
	if pair == nil {
		return nil
	}
	return &tls.Config{
		MinVersion:     tls.VersionTLS12,
		GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return pair.current(), nil },
	}
}

// keyPair follows its files, so that a renewed certificate needs no restart.
type keyPair struct {
	certificateFile, keyFile string

	mutex       sync.Mutex
	certificate *tls.Certificate
	readAt      time.Time
}

func (p *keyPair) read() error {
	p.readAt = time.Now()
	chain, err := readText(p.certificateFile)
	if err != nil {
		return fmt.Errorf("the certificate: %w", err)
	}
	key, err := readText(p.keyFile)
	if err != nil {
		return fmt.Errorf("the key: %w", err)
	}
	certificate, err := tls.X509KeyPair(chain, key)
	if err == nil {
		p.certificate = &certificate
	}
	return err
}

func (p *keyPair) current() *tls.Certificate {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	if time.Since(p.readAt) >= rereadAfter {
		_ = p.read() // Halfway through a renewal the files do not match, and the last pair still serves.
	}
	return p.certificate
}
