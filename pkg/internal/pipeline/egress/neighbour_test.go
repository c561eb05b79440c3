package egress_test

import (
	"context"
	"crypto"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"net/url"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/model/limit"
	"github.com/waybill-hq/waybill/pkg/internal/pipeline/egress"
	"github.com/waybill-hq/waybill/test/expect"
)

// street is a client that several partners share, and one loopback server to which every name leads.
type street struct {
	testing.TB
	guard  *egress.Guard
	client *egress.Client
	server *httptest.Server
	// opened and closed count the server's connections, and hanging its requests for /hang.
	opened, closed, hanging atomic.Int32
	background              sync.WaitGroup
}

func newStreet(t testing.TB, adjust ...func(*street)) *street {
	s := &street{TB: t}
	s.guard = &egress.Guard{Resolver: s, Dialer: s, Limits: &limit.Tracker{}}
	s.server = httptest.NewUnstartedServer(http.HandlerFunc(func(writer http.ResponseWriter, request *http.Request) {
		_, _ = io.Copy(io.Discard, request.Body)
		switch request.URL.Path {
		case "/hang":
			s.hanging.Add(1)
			<-request.Context().Done()
		case "/close":
			writer.Header().Set("Connection", "close")
		}
		fmt.Fprint(writer, request.Proto, " ", request.RemoteAddr)
	}))
	s.server.Config.ErrorLog = log.New(io.Discard, "", 0)
	s.server.Config.ConnState = func(_ net.Conn, state http.ConnState) {
		switch state {
		case http.StateNew:
			s.opened.Add(1)
		case http.StateClosed:
			s.closed.Add(1)
		default:
		}
	}
	for _, each := range adjust {
		each(s)
	}
	s.server.StartTLS()
	roots := x509.NewCertPool()
	roots.AddCert(s.server.Certificate())
	s.client = egress.NewClient(s.guard, roots)
	t.Cleanup(func() {
		s.background.Wait()
		s.client.Close()
		s.server.Close()
	})
	return s
}

func withHTTP2(s *street) { s.server.EnableHTTP2 = true }

func withConnections(most int) func(*street) {
	return func(s *street) { s.guard.MaxConnections = most }
}

func (s *street) LookupNetIP(context.Context, string, string) ([]netip.Addr, error) {
	return []netip.Addr{netip.MustParseAddr("11.0.0.1")}, nil
}

func (s *street) DialContext(ctx context.Context, _, _ string) (net.Conn, error) {
	return new(net.Dialer).DialContext(ctx, "tcp", s.server.Listener.Addr().String())
}

func requestOf(partnerID string, host int, path string) *egress.Request {
	return &egress.Request{
		PartnerID: partnerID, Method: http.MethodPost, Header: http.Header{}, Body: egress.Body{[]byte("{}")}, Deadline: time.Now().Add(time.Minute),
		URL: &url.URL{Scheme: "https", Host: fmt.Sprintf("host%d.example.com", host), Path: path},
	}
}

// answer returns the protocol, and the address that the request came from.
func (s *street) answer(request *egress.Request) string {
	s.Helper()
	response, err := s.client.Send(s.Context(), request)
	if err != nil {
		s.Fatalf("%s: %v", request.PartnerID, err)
	}
	return string(response.Body)
}

// start sends a request that may last until the test ends.
func (s *street) start(request *egress.Request) <-chan error {
	ended := make(chan error, 1)
	s.background.Go(func() {
		_, err := s.client.Send(s.Context(), request)
		ended <- err
	})
	return ended
}

func awaitCount(t testing.TB, what string, count func() int32, want int32) {
	t.Helper()
	expect.Eventually(t, fmt.Sprint(want, " ", what), func() (int32, bool) {
		seen := count()
		return seen, seen == want
	})
}

func hasReached(guard *egress.Guard, partnerID string, name limit.Name) bool {
	return slices.ContainsFunc(guard.Limits.Recent(), func(hit limit.Hit) bool { return hit.PartnerID == partnerID && hit.Limit == name })
}

func (s *street) awaitLimit(partnerID string, name limit.Name) {
	s.Helper()
	expect.Eventually(s, string(name), func() ([]limit.Hit, bool) { return s.guard.Limits.Recent(), hasReached(s.guard, partnerID, name) })
}

func isBusy(err error) bool {
	failure, ok := errors.AsType[*egress.Failure](err)
	return ok && failure.Busy
}

func TestHangingRequestsLeaveConnectionsForOthers(t *testing.T) {
	s := newStreet(t, withConnections(16))
	// Its share is 12, of which a new connection takes 2 at first.
	for host := range 11 {
		s.start(requestOf("hog", host, "/hang"))
		awaitCount(t, "hanging requests", s.hanging.Load, int32(host+1))
	}
	if err := <-s.start(requestOf("hog", 99, "/")); !isBusy(err) || !hasReached(s.guard, "hog", limit.Connections) {
		t.Errorf("one more gave %v", err)
	}
	s.answer(requestOf("neighbour", 0, "/"))
}

func TestIdleConnectionsAreTakenFromThePartnerWithMost(t *testing.T) {
	for protocol, each := range map[string]struct {
		adjust func(*street)
		idle   int32
	}{"HTTP/1.1": {func(*street) {}, 8}, "HTTP/2.0": {withHTTP2, 4}} {
		t.Run(protocol, func(t *testing.T) {
			s := newStreet(t, withConnections(24), each.adjust)
			first := s.answer(requestOf("neighbour", 0, "/"))
			for host := range 30 {
				s.answer(requestOf("hog", host, "/"))
			}
			awaitCount(t, "idle connections", func() int32 { return s.opened.Load() - s.closed.Load() }, each.idle)
			if again := s.answer(requestOf("neighbour", 0, "/")); again != first || !strings.HasPrefix(first, protocol) {
				t.Errorf("the neighbour came by %s, and then by %s", first, again)
			}
			s.awaitLimit("hog", limit.IdleConnections)
		})
	}
}

func TestEveryEndOfAConnectionGivesItsDescriptorBack(t *testing.T) {
	for _, adjust := range []func(*street){func(*street) {}, withHTTP2} {
		s := newStreet(t, withConnections(16), adjust)
		for round := range 15 {
			s.answer(requestOf("acme", 0, "/close"))
			untrusted := requestOf("acme", round, "/")
			untrusted.URL.Host = "other.test"
			if err := <-s.start(untrusted); err == nil || !strings.Contains(err.Error(), "another name") {
				t.Fatalf("got %v", err)
			}
		}
	}
}

func TestAHostThatHangsInItsHandshakeHoldsNoTurn(t *testing.T) {
	var stuck atomic.Int32
	s := newStreet(t, func(s *street) {
		s.server.TLS = &tls.Config{GetConfigForClient: func(hello *tls.ClientHelloInfo) (*tls.Config, error) {
			if hello.ServerName != "host0.example.com" {
				stuck.Add(1)
				<-t.Context().Done()
			}
			return nil, nil //nolint:nilnil // It means the server's own.
		}}
	})
	count := int32(runtime.GOMAXPROCS(0) + 2)
	for host := range int(count) {
		s.start(requestOf("acme", 1+host, "/"))
	}
	awaitCount(t, "stuck handshakes", stuck.Load, count)
	s.answer(requestOf("acme", 0, "/"))
}

// slowKey stands for a key so large that signing keeps a core busy until the test ends.
type slowKey struct {
	crypto.Signer
	signing *atomic.Int32
	until   <-chan struct{}
}

func (k slowKey) Sign(io.Reader, []byte, crypto.SignerOpts) ([]byte, error) {
	k.signing.Add(1)
	<-k.until
	return nil, context.Canceled
}

func TestCostlyHandshakesTakeHalfOfTheCoresAndWaitingIsNoFailure(t *testing.T) {
	s := newStreet(t, func(s *street) { s.server.TLS = &tls.Config{ClientAuth: tls.RequestClientCert} })
	var signing atomic.Int32
	costly := s.server.TLS.Certificates[0]
	costly.PrivateKey = slowKey{costly.PrivateKey.(crypto.Signer), &signing, t.Context().Done()}
	half := max(runtime.GOMAXPROCS(0)/2, 1)
	for host := range half {
		request := requestOf("hog", host, "/")
		request.Certificate = &costly
		s.start(request)
	}
	awaitCount(t, "signatures", signing.Load, int32(half))

	s.answer(requestOf("neighbour", 0, "/"))
	late := requestOf("hog", 99, "/")
	late.Deadline = time.Now().Add(400 * time.Millisecond)
	if err := <-s.start(late); !isBusy(err) || !hasReached(s.guard, "hog", limit.ConnectionCPU) {
		t.Errorf("one more gave %v", err)
	}
}

func TestAHugeHandshakeIsRefusedByName(t *testing.T) {
	model := newStreet(t).server.TLS.Certificates[0]
	model.Certificate = slices.Repeat(model.Certificate, 200)
	s := newStreet(t, func(s *street) { s.server.TLS = &tls.Config{Certificates: []tls.Certificate{model}} })
	if err := <-s.start(requestOf("acme", 0, "/")); err == nil || !strings.Contains(err.Error(), "handshake is larger than 96 KiB") {
		t.Errorf("got %v", err)
	}
}

func TestOnlyAFewOfAPartnersAnswersCanBeLargeAtOnce(t *testing.T) {
	s := newStreet(t, func(s *street) {
		s.server.Config.Handler = http.HandlerFunc(func(writer http.ResponseWriter, request *http.Request) {
			if request.URL.Path != "/hang" {
				writer.Header().Set("Large", strings.Repeat("x", 100<<10))
				return
			}
			connection, _, _ := writer.(http.Hijacker).Hijack()
			defer connection.Close()
			say(connection, "HTTP/1.1 200 OK\r\nLarge: "+strings.Repeat("x", 20<<10))
			<-t.Context().Done()
		})
	})
	// Each gives its room back, or the last would wait.
	for range 65 {
		s.answer(requestOf("hog", 0, "/"))
	}
	for host := range 65 {
		s.start(requestOf("hog", host, "/hang"))
	}
	s.awaitLimit("hog", limit.LargeAnswers)
	s.answer(requestOf("neighbour", 0, "/"))
}

// withFrames makes the server speak HTTP/2 by hand, after its settings, which offer frames of 1 MiB.
func withFrames(script func(*tls.Conn)) func(*street) {
	return func(s *street) {
		s.server.EnableHTTP2 = true
		s.server.Config.TLSNextProto = map[string]func(*http.Server, *tls.Conn, http.Handler){"h2": func(_ *http.Server, connection *tls.Conn, _ http.Handler) {
			say(connection, "\x00\x00\x06\x04\x00\x00\x00\x00\x00"+"\x00\x05\x00\x10\x00\x00")
			script(connection)
		}}
	}
}

func TestFramesWithoutEndArePacedAndNotLogged(t *testing.T) {
	var logged strings.Builder
	defer log.SetOutput(log.Writer())
	log.SetOutput(&logged)
	s := newStreet(t, withFrames(func(connection *tls.Conn) {
		defer context.AfterFunc(t.Context(), func() { connection.NetConn().Close() })()
		unknown := []byte(strings.Repeat("\x00\x00\x00\x77\x00\x00\x00\x00\x00", 1000))
		for range 1000 {
			if _, err := connection.Write(unknown); err != nil {
				return
			}
		}
	}))
	s.start(requestOf("hog", 0, "/"))
	// Alone it could have all cores, and a busy machine does not read frames fast enough to reach that.
	awaitCount(t, "connection", s.opened.Load, 1)
	s.start(requestOf("neighbour", 0, "/"))
	s.awaitLimit("hog", limit.ConnectionCPU)
	log.SetOutput(io.Discard)
	if logged.Len() > 0 {
		t.Errorf("the log has %.200s", logged.String())
	}
}

func TestABodyGoesInSmallFramesWhateverTheHostOffers(t *testing.T) {
	s := newStreet(t, withHTTP2, func(s *street) {
		s.server.Config.Handler = http.HandlerFunc(func(_ http.ResponseWriter, request *http.Request) {
			s.hanging.Add(1)
			if request.URL.Path == "/hang" {
				<-request.Context().Done()
			}
		})
		s.server.Config.HTTP2 = &http.HTTP2Config{MaxReadFrameSize: 1 << 20, MaxReceiveBufferPerStream: 1 << 10}
	})
	s.answer(requestOf("acme", 0, "/"))
	const requests = 20
	body := egress.Body{make([]byte, 900<<10)}
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	for range requests {
		request := requestOf("acme", 0, "/hang")
		request.Body = body
		s.start(request)
	}
	awaitCount(t, "requests", s.hanging.Load, 1+requests)
	runtime.ReadMemStats(&after)
	if each := (after.TotalAlloc - before.TotalAlloc) / requests; each > 256<<10 {
		t.Errorf("a request allocated %d KiB", each>>10)
	}
}

func TestAHostThatStopsOfferingHTTP2IsStillReached(t *testing.T) {
	var downgraded atomic.Bool
	s := newStreet(t, withHTTP2, func(s *street) {
		s.server.TLS = &tls.Config{GetConfigForClient: func(*tls.ClientHelloInfo) (*tls.Config, error) {
			config := &tls.Config{Certificates: s.server.TLS.Certificates, NextProtos: []string{"h2"}}
			if downgraded.Load() {
				config.NextProtos = []string{"http/1.1"}
			}
			return config, nil
		}}
	})
	for _, want := range []string{"HTTP/2.0", "HTTP/1.1", "HTTP/2.0"} {
		downgraded.Store(want == "HTTP/1.1")
		s.server.CloseClientConnections()
		if got := s.answer(requestOf("acme", 0, "/")); !strings.HasPrefix(got, want) {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

// void is a resolver and a dialer that hang, except for the names that it knows.
type void struct {
	known          map[string][]netip.Addr
	lookups, dials atomic.Int32
}

func (v *void) LookupNetIP(ctx context.Context, _, host string) ([]netip.Addr, error) {
	if found := v.known[host]; found != nil {
		return found, nil
	}
	v.lookups.Add(1)
	<-ctx.Done()
	return nil, ctx.Err()
}

func (v *void) DialContext(ctx context.Context, _, _ string) (net.Conn, error) {
	v.dials.Add(1)
	defer v.dials.Add(-1)
	<-ctx.Done()
	return nil, ctx.Err()
}

// crowd sends requests into the void, to as many hosts, and counts those that are turned away.
func (v *void) crowd(t *testing.T, requests, hosts int) (*egress.Guard, *atomic.Int32) {
	guard, busy := &egress.Guard{Resolver: v, Dialer: v, Limits: &limit.Tracker{}, MaxConnections: 12_288}, &atomic.Int32{}
	client := egress.NewClient(guard, nil)
	var sending sync.WaitGroup
	t.Cleanup(func() {
		sending.Wait()
		client.Close()
	})
	for index := range requests {
		sending.Go(func() {
			if _, err := client.Send(t.Context(), requestOf("hog", index%hosts, "/")); isBusy(err) {
				busy.Add(1)
			}
		})
	}
	// The clock of the bubble moves on only when all of them wait.
	time.Sleep(3 * time.Second)
	return guard, busy
}

func TestNamesThatHangHoldOnlyTheirPartnersLookups(t *testing.T) {
	for hosts, want := range map[int]struct{ lookups, busy int32 }{200: {64, 136}, 1: {1, 0}} {
		synctest.Test(t, func(t *testing.T) {
			fake := &void{known: map[string][]netip.Addr{"inward.test": {netip.MustParseAddr("10.0.0.7")}}}
			guard, busy := fake.crowd(t, 200, hosts)
			if fake.lookups.Load() != want.lookups || busy.Load() != want.busy || hasReached(guard, "hog", limit.DNSLookups) != (want.busy > 0) {
				t.Errorf("%d hosts: %d look-ups, and %d requests turned away", hosts, fake.lookups.Load(), busy.Load())
			}
			if guard.Check(t.Context(), "neighbour", &url.URL{Host: "inward.test"}) == nil {
				t.Error("the neighbour's name was not looked up")
			}
		})
	}
}

func TestAddressesThatHangAreNotAllDialledAtOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		fake := &void{known: map[string][]netip.Addr{"host0.example.com": slices.Repeat([]netip.Addr{netip.MustParseAddr("11.0.0.1")}, 4)}}
		fake.crowd(t, 200, 1)
		if dials := fake.dials.Load(); dials != 200+256 {
			t.Errorf("%d dials are under way", dials)
		}
	})
}

// BenchmarkBesideHandshakes times a partner with a kept connection, while another makes a new one for every request.
func BenchmarkBesideHandshakes(b *testing.B) {
	for _, hogs := range []int{0, 1000} {
		b.Run(fmt.Sprint(hogs), func(b *testing.B) {
			s := newStreet(b)
			for host := range hogs {
				s.background.Go(func() {
					for b.Context().Err() == nil {
						_, _ = s.client.Send(b.Context(), requestOf("hog", host, "/close"))
					}
				})
			}
			var times []time.Duration
			for b.Loop() {
				due := time.Now().Add(5 * time.Millisecond)
				time.Sleep(time.Until(due))
				s.answer(requestOf("neighbour", 0, "/"))
				times = append(times, time.Since(due))
			}
			slices.Sort(times)
			b.ReportMetric(times[len(times)*99/100].Seconds()*1000, "p99-ms")
			b.ReportMetric(float64(s.opened.Load())/b.Elapsed().Seconds(), "handshakes/s")
		})
	}
}
