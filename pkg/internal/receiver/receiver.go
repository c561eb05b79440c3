// Package receiver serves HTTPS on loopback with a certificate of its own, to stand in for a partner.
package receiver

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"io"
	"log"
	"net"
	"net/http"
	"time"
)

// Receiver lasts until Close.
type Receiver struct {
	URL string
	// Certificate is what a sender must trust.
	Certificate *x509.Certificate

	server *http.Server
	served chan struct{}
}

// Start serves HTTP/1.1 on a free port.
func Start(handler http.Handler) (*Receiver, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, err
	}
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: "Waybill local receiver"}, IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
		NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().AddDate(1, 0, 0),
		KeyUsage: x509.KeyUsageDigitalSignature, ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth},
	}
	encoded, err := x509.CreateCertificate(rand.Reader, template, template, &key.PublicKey, key)
	if err != nil {
		return nil, err
	}
	certificate, err := x509.ParseCertificate(encoded)
	if err != nil {
		return nil, err
	}
	listener, err := tls.Listen("tcp", "127.0.0.1:0", &tls.Config{Certificates: []tls.Certificate{{Certificate: [][]byte{encoded}, PrivateKey: key}}})
	if err != nil {
		return nil, err
	}
	started := &Receiver{
		URL: "https://" + listener.Addr().String(), Certificate: certificate, served: make(chan struct{}),
		// A sender that dials a spare connection and drops it is no news.
		server: &http.Server{Handler: handler, ErrorLog: log.New(io.Discard, "", 0)},
	}
	go func() {
		defer close(started.served)
		_ = started.server.Serve(listener) // It ends with Close.
	}()
	return started, nil
}

// Close drops the connections and waits for the server to end.
func (r *Receiver) Close() {
	r.server.Close()
	<-r.served
}
