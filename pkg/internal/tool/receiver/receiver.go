// Package receiver serves HTTPS with a certificate of its own, to stand in for a partner.
package receiver

import (
	"crypto/tls"
	"crypto/x509"
	"io"
	"log"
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

// Start serves HTTP/1.1 on a free port, with a new certificate.
func Start(handler http.Handler) (*Receiver, error) {
	certificate, err := newCertificate("")
	if err != nil {
		return nil, err
	}
	return StartAt("127.0.0.1:0", certificate, handler)
}

// StartAt serves HTTP/1.1 at host:port.
func StartAt(address string, certificate tls.Certificate, handler http.Handler) (*Receiver, error) {
	listener, err := tls.Listen("tcp", address, &tls.Config{Certificates: []tls.Certificate{certificate}})
	if err != nil {
		return nil, err
	}
	started := &Receiver{
		URL: "https://" + listener.Addr().String(), Certificate: certificate.Leaf, served: make(chan struct{}),
		// A sender that dials a spare connection and drops it is no news.
		server: &http.Server{Handler: handler, ReadHeaderTimeout: time.Minute, ErrorLog: log.New(io.Discard, "", 0)},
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
