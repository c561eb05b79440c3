package egress_test

import (
	"bufio"
	"crypto/tls"
	"crypto/x509"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"net/url"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/pipeline/egress"
)

// rawHost gives each connection, numbered from 1, to a script that speaks HTTP by hand.
func rawHost(t *testing.T, script func(number int32, connection net.Conn, next func() *http.Request)) func(body string) (egress.Response, error) {
	model := httptest.NewTLSServer(nil)
	model.Close()
	listener, err := tls.Listen("tcp", "127.0.0.1:0", &tls.Config{Certificates: model.TLS.Certificates})
	if err != nil {
		t.Fatal(err)
	}
	roots := x509.NewCertPool()
	roots.AddCert(model.Certificate())
	client := egress.NewClient(egress.NewGuard([]netip.Prefix{netip.MustParsePrefix("127.0.0.1/32")}), roots)
	var serving sync.WaitGroup
	t.Cleanup(func() {
		client.Close()
		listener.Close()
		serving.Wait()
	})
	serving.Go(func() {
		var count atomic.Int32
		for {
			connection, err := listener.Accept()
			if err != nil {
				return
			}
			number, reader := count.Add(1), bufio.NewReader(connection)
			serving.Go(func() {
				defer connection.Close()
				script(number, connection, func() *http.Request {
					request, _ := http.ReadRequest(reader)
					return request
				})
			})
		}
	})
	return func(body string) (egress.Response, error) {
		return client.Send(t.Context(), &egress.Request{
			Method: http.MethodPost, URL: &url.URL{Scheme: "https", Host: listener.Addr().String(), Path: "/hook"},
			Header: http.Header{"X-Note": {"1"}}, Body: egress.Body{[]byte(body)}, Deadline: time.Now().Add(time.Minute),
		})
	}
}

func say(connection net.Conn, text string) { _, _ = io.WriteString(connection, text) }

const (
	accepted = "HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n"
	refused  = "HTTP/1.1 500 No\r\nContent-Length: 0\r\n\r\n"
)

func TestNothingButItsOwnAnswerCountsForARequest(t *testing.T) {
	for name, afterFirst := range map[string]func(connection net.Conn, next func() *http.Request, spoken func()){
		"a second answer in the same write": func(connection net.Conn, next func() *http.Request, spoken func()) {
			say(connection, accepted+accepted)
			spoken()
			next()
		},
		"a second answer later": func(connection net.Conn, next func() *http.Request, spoken func()) {
			say(connection, accepted)
			say(connection, accepted)
			spoken()
			next()
		},
		"a 408 that crosses the next request": func(connection net.Conn, next func() *http.Request, spoken func()) {
			say(connection, accepted)
			spoken()
			next()
			say(connection, "HTTP/1.1 408 Idle\r\nContent-Length: 0\r\n\r\n")
		},
		"a close that crosses the next request": func(connection net.Conn, next func() *http.Request, spoken func()) {
			say(connection, accepted)
			spoken()
			next()
		},
		"a body beyond the limit": func(connection net.Conn, next func() *http.Request, spoken func()) {
			say(connection, "HTTP/1.1 200 OK\r\nContent-Length: 70000\r\n\r\n"+strings.Repeat("x", egress.MaxBodyBytes))
			spoken()
			next()
			say(connection, accepted)
		},
	} {
		t.Run(name, func(t *testing.T) {
			spoken := make(chan struct{})
			send := rawHost(t, func(number int32, connection net.Conn, next func() *http.Request) {
				next()
				if number == 1 {
					afterFirst(connection, next, func() { close(spoken) })
				} else {
					say(connection, refused)
				}
			})
			first, errFirst := send("")
			<-spoken
			if second, err := send(""); errFirst != nil || err != nil || first.Status != 200 || second.Status != 500 {
				t.Errorf("got %d, %v and then %d, %v", first.Status, errFirst, second.Status, err)
			}
		})
	}
}

func TestALargeBodyArrivesWholeOrIsRefusedUnread(t *testing.T) {
	body, sizes, over := strings.Repeat("x", 32<<20), make(chan int64, 1), make(chan struct{})
	defer close(over)
	send := rawHost(t, func(_ int32, connection net.Conn, next func() *http.Request) {
		// It answers first, and reads afterwards.
		request := next()
		say(connection, accepted)
		size, _ := io.Copy(io.Discard, request.Body)
		sizes <- size
		next()
		say(connection, "HTTP/1.1 413 Large\r\nContent-Length: 0\r\n\r\n")
		<-over
	})
	if response, err := send(body); err != nil || response.Status != 200 || <-sizes != int64(len(body)) {
		t.Fatalf("got %d, %v, or the body was cut", response.Status, err)
	}
	if response, err := send(body); err != nil || response.Status != 413 {
		t.Errorf("got %d, %v", response.Status, err)
	}
}

func TestOddAnswers(t *testing.T) {
	for answer, want := range map[string]string{
		"HTTP/1.0 200 OK\r\n\r\nuntil the end": "until the end",
		"HTTP/1.1 100 Go on\r\n\r\nHTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nab\r\n1\r\nc\r\n0\r\n\r\n": "abc",
		strings.Repeat("HTTP/1.1 103 Hint\r\n\r\n", 20_000):                                                             "headers are larger than 256 KiB",
		"SSH-2.0-OpenSSH\r\n": "malformed HTTP",
		"HTTP/1.1 200 OK\r\n" + strings.Repeat("A:\r\n", 5000) + "\r\n": "more than 2048 lines",
		"HTTP/1.1 20": "127.0.0.1",
	} {
		response, err := rawHost(t, func(_ int32, connection net.Conn, next func() *http.Request) {
			next()
			say(connection, answer)
		})("")
		got := string(response.Body) + response.Advice
		if err != nil {
			got = err.Error()
		}
		if !strings.Contains(got, want) {
			t.Errorf("%.40q: got %q, want %q", answer, got, want)
		}
	}
}

func TestAHostThatServesOneConnectionAtATimeGetsEveryRequest(t *testing.T) {
	var only sync.Mutex
	send := rawHost(t, func(_ int32, connection net.Conn, next func() *http.Request) {
		// The handshake comes with the first read.
		only.Lock()
		defer only.Unlock()
		for next() != nil {
			say(connection, accepted)
		}
	})
	var sending sync.WaitGroup
	for range 16 {
		sending.Go(func() {
			if response, err := send(""); err != nil || response.Status != 200 {
				t.Errorf("got %d, %v", response.Status, err)
			}
		})
	}
	sending.Wait()
}

func TestRequestsThatFindAConnectionMeanwhileDoNotEachLeaveADialBehind(t *testing.T) {
	const senders, requests = 4, 50
	var connections atomic.Int32
	send := rawHost(t, func(number int32, connection net.Conn, next func() *http.Request) {
		connections.Add(1)
		if number > 1 {
			<-t.Context().Done()
			return
		}
		for next() != nil {
			say(connection, accepted)
		}
	})
	var sending sync.WaitGroup
	for range senders {
		sending.Go(func() {
			for range requests {
				if response, err := send(""); err != nil || response.Status != 200 {
					t.Errorf("got %d, %v", response.Status, err)
				}
			}
		})
	}
	sending.Wait()
	// Dials grow too old to adopt, so a slow machine makes some more.
	if count := connections.Load(); count > senders*requests/4 {
		t.Errorf("%d requests made %d connections", senders*requests, count)
	}
}

func TestAnotherRequestsStuckDialHoldsUpNoOneElse(t *testing.T) {
	arrived, stalled, answer, over := make(chan struct{}, 2), make(chan struct{}), make(chan struct{}), make(chan struct{})
	send := rawHost(t, func(number int32, connection net.Conn, next func() *http.Request) {
		switch number {
		case 1:
			next()
			arrived <- struct{}{}
			<-answer
			say(connection, accepted)
			next()
			arrived <- struct{}{}
			<-over
			say(connection, accepted)
		case 2:
			close(stalled)
		default:
			next()
			say(connection, accepted)
		}
		<-t.Context().Done()
	})
	var sending sync.WaitGroup
	defer sending.Wait()
	defer close(over)
	sending.Go(func() { _, _ = send("first") })
	<-arrived
	// This one dials, takes over the first connection instead, and hangs on it.
	hanging := make(chan error, 1)
	sending.Go(func() {
		_, err := send("hanging")
		hanging <- err
	})
	<-stalled
	close(answer)
	<-arrived
	if response, err := send("third"); err != nil || response.Status != 200 || len(hanging) > 0 {
		t.Errorf("got %d, %v, and %d requests timed out first", response.Status, err, len(hanging))
	}
}
