package egress_test

import (
	"context"
	"crypto/x509"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/base/secret"
	"github.com/waybill-hq/waybill/pkg/internal/pipeline/egress"
)

// sendThrough posts to example.com, which the fake resolver answers with the given address. Only the proxy is ever dialled.
func sendThrough(t *testing.T, proxyURL string, roots *x509.CertPool, resolved string) (egress.Response, error) {
	t.Helper()
	proxy, err := egress.NewProxy(secret.Text(proxyURL), roots)
	if err != nil {
		t.Fatal(err)
	}
	client := egress.NewClient(&egress.Guard{Resolver: &network{answers: [][]string{{resolved}}}, Dialer: proxy}, roots)
	defer client.Close()
	return client.Send(t.Context(), &egress.Request{
		Method: http.MethodPost, URL: &url.URL{Scheme: "https", Host: "example.com"}, Header: http.Header{}, Body: egress.Body{[]byte("{}")}, Deadline: time.Now().Add(time.Minute),
	})
}

func TestTheProxyIsAskedForTheCheckedAddressAndNeverForARefusedOne(t *testing.T) {
	endpoint := httptest.NewTLSServer(http.HandlerFunc(func(writer http.ResponseWriter, request *http.Request) {
		_, _ = io.WriteString(writer, request.TLS.ServerName+request.Header.Get("Proxy-Authorization"))
	}))
	defer endpoint.Close()
	roots := x509.NewCertPool()
	roots.AddCert(endpoint.Certificate())

	asked := make(chan string, 8)
	// Whatever it is asked for, this proxy leads to the endpoint on loopback.
	tunnel := http.HandlerFunc(func(writer http.ResponseWriter, request *http.Request) {
		asked <- request.Method + " " + request.RequestURI + " " + request.Header.Get("Proxy-Authorization")
		near, _, errNear := http.NewResponseController(writer).Hijack()
		far, errFar := net.Dial("tcp", endpoint.Listener.Addr().String())
		if errNear != nil || errFar != nil {
			t.Error(errNear, errFar)
			return
		}
		_, _ = io.WriteString(near, "HTTP/1.1 200 Connection established\r\n\r\n")
		go func() {
			_, _ = io.Copy(far, near)
			far.Close()
		}()
		_, _ = io.Copy(near, far)
		near.Close()
	})
	for _, proxy := range []*httptest.Server{httptest.NewServer(tunnel), httptest.NewTLSServer(tunnel)} {
		defer proxy.Close()
		written := strings.Replace(proxy.URL, "//", "//u:p%40ss@", 1)
		for resolved, want := range map[string]string{"93.184.215.14": "93.184.215.14:443", "2606:2800::1": "[2606:2800::1]:443"} {
			response, err := sendThrough(t, written, roots, resolved)
			if err != nil || string(response.Body) != "example.com" {
				t.Fatalf("got %q, %v", response.Body, err)
			}
			if got := <-asked; got != "CONNECT "+want+" Basic dTpwQHNz" {
				t.Errorf("the proxy was asked %q", got)
			}
		}
		if _, err := sendThrough(t, written, roots, "10.0.0.7"); err == nil || !strings.Contains(err.Error(), "is not public") || len(asked) > 0 {
			t.Errorf("a private address gave %v, and %d requests to the proxy", err, len(asked))
		}
	}
}

func TestAFaultOfTheProxyIsNamedAsItsOwn(t *testing.T) {
	serve := func(start func(http.Handler) *httptest.Server, handler http.HandlerFunc) *httptest.Server {
		server := start(handler)
		t.Cleanup(server.Close)
		return server
	}
	for want, proxy := range map[string]*httptest.Server{
		"answered 407 Proxy Authentication Required": serve(httptest.NewServer, func(writer http.ResponseWriter, _ *http.Request) {
			writer.WriteHeader(http.StatusProxyAuthRequired)
		}),
		"gave no HTTP answer": serve(httptest.NewServer, func(writer http.ResponseWriter, _ *http.Request) {
			writer.Header().Set("Endless", strings.Repeat("x", 1<<20))
		}),
		"has a TLS certificate that is not trusted": serve(httptest.NewTLSServer, http.NotFound),
	} {
		_, err := sendThrough(t, proxy.URL, x509.NewCertPool(), "93.184.215.14")
		if err == nil || !strings.HasPrefix(err.Error(), "the egress proxy "+want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestASilentProxyIsLeftWhenTheDialEnds(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	silent := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, request *http.Request) {
		cancel()
		<-request.Context().Done()
	}))
	defer silent.Close()
	proxy, err := egress.NewProxy(secret.Text(silent.URL), nil)
	if err != nil {
		t.Fatal(err)
	}
	if connection, err := proxy.DialContext(ctx, "tcp", silent.Listener.Addr().String()); connection != nil || err == nil {
		t.Errorf("got %v, %v", connection, err)
	}
}
