package attempt_test

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"
	"unicode/utf8"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/base/secret"
	"github.com/waybill-hq/waybill/pkg/internal/pipeline/egress"
	"github.com/waybill-hq/waybill/pkg/internal/pipeline/sender/core"
)

func stream(status int, pause time.Duration) http.HandlerFunc {
	return func(writer http.ResponseWriter, request *http.Request) {
		writer.WriteHeader(status)
		for end := time.Now().Add(2 * time.Minute); request.Context().Err() == nil && time.Now().Before(end); time.Sleep(pause) {
			_, _ = io.WriteString(writer, "more ")
			writer.(http.Flusher).Flush()
		}
	}
}

func TestAnswers(t *testing.T) {
	for name, each := range map[string]struct {
		handler http.HandlerFunc
		status  int
		text    string
	}{
		"204": {func(writer http.ResponseWriter, _ *http.Request) { writer.WriteHeader(http.StatusNoContent) }, 204, ""},
		"299": {func(writer http.ResponseWriter, _ *http.Request) { writer.WriteHeader(299) }, 299, ""},
		"103 and then": {func(writer http.ResponseWriter, _ *http.Request) {
			writer.WriteHeader(http.StatusEarlyHints)
			writer.WriteHeader(http.StatusOK)
		}, 200, ""},
		"an endless body": {stream(200, 0), 200, "more more"},
		"a dripping body": {stream(200, 50*time.Millisecond), 200, "more"},
		"a 302":           {http.RedirectHandler("/elsewhere?token=xyz", http.StatusFound).ServeHTTP, 302, "a redirect to /elsewhere, which"},
		"a 307":           {http.RedirectHandler("/elsewhere", http.StatusTemporaryRedirect).ServeHTTP, 307, "a redirect to /elsewhere, which"},
		"5 MB, not UTF-8": {func(writer http.ResponseWriter, _ *http.Request) {
			http.Error(writer, "caf\xe9\x00\x1b"+strings.Repeat("é", 5<<19), http.StatusInternalServerError)
		}, 500, "caf\ufffd\ufffd\ufffdéé"},
		"huge headers": {func(writer http.ResponseWriter, _ *http.Request) {
			writer.Header().Set("X-Huge", strings.Repeat("x", 2<<20))
			writer.WriteHeader(http.StatusInternalServerError)
		}, 0, "the request to 127.0.0.1 failed"},
		"an echo of the URL": {func(writer http.ResponseWriter, request *http.Request) {
			http.Error(writer, "no "+request.RequestURI+" or "+request.FormValue("token"), http.StatusNotFound)
		}, 404, "no /hook?token=[secret] or [secret]"},
	} {
		for protocol, adjust := range map[string][]func(*httptest.Server){"HTTP/1.1": nil, "HTTP/2": {withHTTP2}} {
			t.Run(name+" over "+protocol, func(t *testing.T) {
				t.Parallel()
				var requests atomic.Int32
				r := newRig(t)
				r.serve(func(writer http.ResponseWriter, request *http.Request) {
					requests.Add(1)
					each.handler(writer, request)
				}, adjust...)
				result := r.send()
				shown, status, text := result.Error+result.Response, each.status, each.text
				if name == "huge headers" && protocol == "HTTP/1.1" {
					// There the status comes first, by itself.
					status, text = http.StatusInternalServerError, "headers are larger than 256 KiB"
				}
				if result.Status != status || !strings.Contains(shown, text) || len(result.Response) > 1024 || !utf8.ValidString(shown) {
					t.Errorf("%+v", result)
				}
				if requests.Load() != 1 || result.Duration >= r.timeout {
					t.Errorf("%d requests in %s", requests.Load(), result.Duration)
				}
			})
		}
	}
}

func TestRetryAfter(t *testing.T) {
	r := newRig(t)
	var header atomic.Value
	r.serve(func(writer http.ResponseWriter, _ *http.Request) {
		writer.Header().Set("Retry-After", header.Load().(string))
		writer.WriteHeader(http.StatusTooManyRequests)
	})
	for written, want := range map[string]time.Duration{
		"120": 2 * time.Minute, time.Now().Add(time.Hour).UTC().Format(http.TimeFormat): time.Hour,
		"9999999999": 24 * time.Hour, strings.Repeat("9", 30): 24 * time.Hour, "-1": 0, "soon": 0, "Mon, 01 Jan 2001 00:00:00 GMT": 0,
	} {
		header.Store(written)
		if got := r.send().RetryAfter; got > want || got < want-want/50 {
			t.Errorf("%s: got %s, want %s", written, got, want)
		}
	}
}

func TestFailuresAreToldInPlainWords(t *testing.T) {
	presenting := func(template x509.Certificate) func(*rig) {
		return func(r *rig) {
			r.serve(nil, func(server *httptest.Server) {
				server.TLS = &tls.Config{Certificates: []tls.Certificate{certificate(r.t, template)}}
			})
		}
	}
	loopback, tomorrow := []net.IP{net.IPv4(127, 0, 0, 1)}, time.Now().Add(24*time.Hour)
	for want, arrange := range map[string]func(*rig){
		"connection refused": func(r *rig) { r.serve(nil).Close() },
		"connection reset": func(r *rig) {
			r.serve(func(writer http.ResponseWriter, request *http.Request) {
				_, _ = io.Copy(io.Discard, request.Body)
				connection, _, _ := writer.(http.Hijacker).Hijack()
				plain := connection.(*tls.Conn).NetConn().(*net.TCPConn)
				_ = plain.SetLinger(0)
				plain.Close()
			})
		},
		"has expired":      presenting(x509.Certificate{IPAddresses: loopback, NotAfter: time.Now().Add(-time.Hour)}),
		"for another name": presenting(x509.Certificate{DNSNames: []string{"other.example"}, NotAfter: tomorrow}),
		"not signed by a trusted authority": func(r *rig) {
			r.endpoint.URL.URL = secret.Text(newRig(r.t).serve(nil).URL + "/?token=abc")
		},
		"does not speak TLS": func(r *rig) {
			plain := httptest.NewServer(nil)
			r.t.Cleanup(plain.Close)
			r.endpoint.URL.URL = secret.Text("https://" + plain.Listener.Addr().String())
		},
		"timeout": func(r *rig) {
			// The kernel accepts the connection, and no one ever reads it.
			listener, err := net.Listen("tcp", "127.0.0.1:0")
			if err != nil {
				t.Fatal(err)
			}
			r.t.Cleanup(func() { listener.Close() })
			r.endpoint.URL.URL, r.timeout = secret.Text("https://"+listener.Addr().String()), 100*time.Millisecond
		},
	} {
		t.Run(want, func(t *testing.T) {
			r := newRig(t)
			arrange(r)
			result, ending := r.send(), core.Unreachable
			if want == "timeout" {
				ending = core.TimedOut
			}
			if result.Kind != ending || !strings.Contains(result.Error, want) || strings.Contains(result.Error, "abc") {
				t.Errorf("%+v", result)
			}
		})
	}
}

func TestConnectionsAreKeptAlive(t *testing.T) {
	for major, adjust := range map[int][]func(*httptest.Server){1: nil, 2: {withHTTP2}} {
		r := newRig(t)
		r.serve(func(writer http.ResponseWriter, request *http.Request) { fmt.Fprint(writer, request.ProtoMajor) }, adjust...)
		for range 20 {
			if result := r.send(); result.Response != fmt.Sprint(major) {
				t.Fatalf("%+v", result)
			}
		}
		if count := r.connections.Load(); count != 1 {
			t.Errorf("HTTP/%d: %d connections", major, count)
		}
	}
}

func TestAConnectionThatWasClosedWhileIdleCostsNoAttempt(t *testing.T) {
	r := newRig(t)
	var seen sync.Map
	r.serve(func(_ http.ResponseWriter, request *http.Request) {
		if _, reused := seen.LoadOrStore(request.RemoteAddr, true); reused {
			panic(http.ErrAbortHandler)
		}
	})
	for range 6 {
		if result := r.send(); result.Status != http.StatusOK {
			t.Fatalf("%+v", result)
		}
	}
}

func TestAGoAwayCostsNoAttempt(t *testing.T) {
	r := newRig(t)
	// Under HTTP/2 this header makes the server send GOAWAY, which races with the other requests.
	r.serve(func(writer http.ResponseWriter, _ *http.Request) { writer.Header().Set("Connection", "close") }, withHTTP2)
	var senders sync.WaitGroup
	for range 3 {
		senders.Go(func() {
			for range 10 {
				if result := r.send(); result.Status != http.StatusOK {
					t.Errorf("%+v", result)
				}
			}
		})
	}
	senders.Wait()
}

func TestAnEndpointThatStopsReadingDoesNotBlockAnotherOnItsHTTP2Host(t *testing.T) {
	r := newRig(t)
	stuck, release := make(chan struct{}, 4), make(chan struct{})
	r.serve(func(_ http.ResponseWriter, request *http.Request) {
		if request.Method == http.MethodPut {
			stuck <- struct{}{}
			<-release
		}
		_, _ = io.Copy(io.Discard, request.Body)
	}, withHTTP2)
	r.send()
	large := `{"a":"` + strings.Repeat("x", 1<<20-8) + `"}`
	hanging := r.endpoint
	hanging.ID, hanging.HTTPMethod = ids.NewEndpoint(), http.MethodPut
	var senders sync.WaitGroup
	for range 2 {
		senders.Go(func() { r.sendData(hanging, large) })
		<-stuck
	}
	if result := r.sendData(r.endpoint, large); result.Status != http.StatusOK {
		t.Errorf("%+v", result)
	}
	close(release)
	senders.Wait()
}

func TestNoRequestStartsAfterTheLease(t *testing.T) {
	if result := newRig(t).maker.Make(t.Context(), &core.Job{StartBy: time.Now().Add(-time.Millisecond)}, nil, nil); result.Kind != core.NotStarted {
		t.Errorf("%+v", result)
	}
}

func TestRedactionDoesNotFeedOnItself(t *testing.T) {
	r := newRig(t)
	server := r.serve(func(writer http.ResponseWriter, _ *http.Request) { fmt.Fprint(writer, "sec ret second") })
	r.endpoint.URL.URL = secret.Text(server.URL + "/?" + strings.Repeat("sec&ret&", 5) + "key=second")
	if result := r.send(); result.Response != "[secret] [secret] [secret]" {
		t.Errorf("%.200s", result.Response)
	}
}

func TestASecretThatTheExcerptCutsIsHiddenToo(t *testing.T) {
	r := newRig(t)
	before := strings.Repeat("-", 1010)
	server := r.serve(func(writer http.ResponseWriter, request *http.Request) {
		fmt.Fprint(writer, before, request.FormValue("key"), " and more")
	})
	r.endpoint.URL.URL = secret.Text(server.URL + "/?key=0123456789abcdefghijklmnopqrstuvwxyz")
	if result := r.send(); result.Response != before+"[secret]" {
		t.Errorf("%s", strings.TrimLeft(result.Response, "-"))
	}
}

func TestARequestThatGetsNoConnectionIsNoAttempt(t *testing.T) {
	r := newRig(t)
	r.serve(nil)
	r.maker.Client = egress.NewClient(&egress.Guard{MaxConnections: 1}, r.roots)
	defer r.maker.Client.Close()
	if result := r.send(); result.Kind != core.NotStarted || r.connections.Load() != 0 {
		t.Errorf("%+v", result)
	}
}
