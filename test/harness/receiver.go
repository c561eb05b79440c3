package harness

import (
	"encoding/pem"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

// Request is what a receiver saw, and the status that it answered.
type Request struct {
	Method, URI string
	Header      http.Header
	Body        []byte
	At          time.Time
	Status      int
}

// Get returns a value of the body, as Answer.Get does.
func (r Request) Get(path string) string { return Answer{Body: string(r.Body)}.Get(path) }

// Receiver is a partner's HTTPS server.
type Receiver struct {
	URL string

	t        testing.TB
	mutex    sync.Mutex
	requests []Request
	accepted int
}

// NewReceiver answers with the status that decide returns, or 200 if that is nil. Calls of decide do not overlap.
func NewReceiver(t testing.TB, decide func(Request, http.Header) int) *Receiver {
	receiver := &Receiver{t: t}
	receiver.URL = ServeTLS(t, func(writer http.ResponseWriter, request *http.Request) {
		body, err := io.ReadAll(request.Body)
		if err != nil {
			return
		}
		receiver.mutex.Lock()
		defer receiver.mutex.Unlock()
		seen := Request{Method: request.Method, URI: request.RequestURI, Header: request.Header, Body: body, At: time.Now(), Status: http.StatusOK}
		if decide != nil {
			seen.Status = decide(seen, writer.Header())
		}
		receiver.requests = append(receiver.requests, seen)
		if seen.Status/100 == 2 {
			receiver.accepted++
		}
		writer.WriteHeader(seen.Status)
	})
	return receiver
}

// ServeTLS returns the URL of a server that installations trust.
func ServeTLS(t testing.TB, handler http.HandlerFunc) string {
	server := httptest.NewUnstartedServer(handler)
	server.Config.ErrorLog = log.New(io.Discard, "", 0)
	server.StartTLS()
	t.Cleanup(func() {
		server.CloseClientConnections()
		server.Close()
	})
	return server.URL
}

// Requests returns all so far, in the order of their arrival.
func (r *Receiver) Requests() []Request {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	return slices.Clip(r.requests)
}

// Await returns all requests once there are at least count.
func (r *Receiver) Await(count int) []Request {
	r.t.Helper()
	Eventually(r.t, fmt.Sprintf("%d requests", count), func() (int, bool) {
		seen := len(r.Requests())
		return seen, seen >= count
	})
	return r.Requests()
}

// AwaitAccepted returns all requests once at least count have had a 2xx.
func (r *Receiver) AwaitAccepted(count int) []Request {
	r.t.Helper()
	Eventually(r.t, fmt.Sprintf("%d accepted requests", count), func() (string, bool) {
		r.mutex.Lock()
		defer r.mutex.Unlock()
		return fmt.Sprintf("%d accepted of %d", r.accepted, len(r.requests)), r.accepted >= count
	})
	return r.Requests()
}

// CertificateFile writes the one certificate that every httptest server uses.
func CertificateFile(t testing.TB) string {
	server := httptest.NewTLSServer(nil)
	defer server.Close()
	return WriteFile(t, "roots.pem", string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw})))
}

// Switchable returns a receiver that answers with whatever status is stored.
func Switchable(t testing.TB, initial int32) (*Receiver, *atomic.Int32) {
	var status atomic.Int32
	status.Store(initial)
	return NewReceiver(t, func(Request, http.Header) int { return int(status.Load()) }), &status
}
