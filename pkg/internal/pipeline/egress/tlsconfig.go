package egress

import (
	"crypto/tls"
	"crypto/x509"
)

// newTLSConfig has what all connections of a pool share.
func newTLSConfig(request *Request, roots *x509.CertPool) *tls.Config {
	config := &tls.Config{
		ServerName: request.URL.Hostname(), RootCAs: roots, MinVersion: tls.VersionTLS12, NextProtos: []string{http2Protocol, "http/1.1"},
		// A request is of no use until all of it is there, so small records would only add writes.
		ClientSessionCache: smallSessions{tls.NewLRUClientSessionCache(1)}, DynamicRecordSizingDisabled: true,
		// The socket decides when, and charges it. crypto/tls requires that the host's certificate stays the same.
		Renegotiation: tls.RenegotiateOnceAsClient,
	}
	if own := request.Certificate; own != nil {
		config.GetClientCertificate = func(asked *tls.CertificateRequestInfo) (*tls.Certificate, error) { return present(own, *asked), nil }
	}
	return config
}

// present ignores which authorities the host names. Many name only a root, or whatever their system trusts, and take the certificate all the same.
func present(own *tls.Certificate, asked tls.CertificateRequestInfo) *tls.Certificate {
	asked.AcceptableCAs = nil
	if asked.SupportsCertificate(own) != nil {
		// The host cannot check this kind of key, and may do without.
		return &tls.Certificate{}
	}
	return own
}

// configFor is called in a handshake's turn, since reading an endpoint's own roots takes time.
func (p *pool) configFor(fallbacks fallback) *tls.Config {
	if fallbacks == 0 && p.authorities == "" {
		return p.config
	}
	config := p.config.Clone()
	if fallbacks&toHTTP1 != 0 {
		config.NextProtos = []string{"http/1.1"}
	}
	if fallbacks&toTLS12 != 0 {
		config.MaxVersion = tls.VersionTLS12
	}
	if p.authorities != "" {
		config.RootCAs = withAuthorities(config.RootCAs, p.authorities)
	}
	return config
}
