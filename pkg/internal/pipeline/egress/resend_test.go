package egress_test

import (
	"bytes"
	"context"
	"crypto/tls"
	"fmt"
	"io"
	"math"
	"net"
	"net/http"
	"net/netip"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/go-json-experiment/json"
	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"

	"github.com/waybill-hq/waybill/pkg/internal/model/limit"
	"github.com/waybill-hq/waybill/test/expect"
)

func TestAFlawedAnswerCountsAndEndsItsConnection(t *testing.T) {
	send := rawHost(t, func(number int32, connection net.Conn, next func() *http.Request) {
		for next() != nil {
			say(connection, fmt.Sprintf("HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\nTransfer-Encoding: chunked\r\n\r\n1\r\n%d\r\n0\r\n\r\n", number))
		}
	})
	for _, connection := range []string{"1", "2"} {
		if response, err := send(""); err != nil || response.Status != 200 || string(response.Body) != connection || response.Earlier != nil {
			t.Errorf("got %+v, %v", response, err)
		}
	}
}

func TestTheOneResendIsReported(t *testing.T) {
	for answer, want := range map[string]string{
		"": "closed the connection without an answer", "HTTP/1.1 408 Idle\r\nContent-Length: 0\r\n\r\n": "HTTP 408 Request Timeout",
	} {
		var requests atomic.Int32
		send := rawHost(t, func(_ int32, connection net.Conn, next func() *http.Request) {
			for next() != nil && requests.Add(1) == 1 {
				say(connection, accepted)
			}
			say(connection, answer)
		})
		_, err := send("")
		expect.NoError(t, err)
		// The resend fares no better, and neither does a request on a new connection.
		for _, earlier := range []int{1, 0} {
			before := requests.Load()
			response, err := send("")
			if sent := int(requests.Load() - before); sent != earlier+1 || len(response.Earlier) != earlier || (err == nil) != (answer != "") {
				t.Fatalf("%d requests gave %+v, %v", sent, response, err)
			}
			for _, each := range response.Earlier {
				expect.Contains(t, each, want, "closed as idle")
			}
		}
	}
}

func TestAConnectionThatNoRequestNeedsIsSoonClosed(t *testing.T) {
	arrived, dialled, answered := make(chan struct{}), make(chan struct{}), make(chan struct{})
	var closed atomic.Int32
	send := rawHost(t, func(number int32, connection net.Conn, next func() *http.Request) {
		if number == 1 {
			next()
			close(arrived)
			<-dialled
			say(connection, accepted)
		} else {
			// Its handshake waits until the first connection has served the request that dialled it.
			close(dialled)
			<-answered
		}
		for next() != nil {
			say(connection, accepted)
		}
		closed.Add(number)
	})
	var first sync.WaitGroup
	first.Go(func() { _, _ = send("") })
	<-arrived
	_, err := send("")
	first.Wait()
	close(answered)
	expect.NoError(t, err)
	awaitCount(t, "as the sum of the closed connections", closed.Load, 2)
}

func TestAHostThatHangsUpInTheHandshakeIsDialledAgain(t *testing.T) {
	for hangUps, reached := range map[int32]bool{2: true, 3: false} {
		response, err := rawHost(t, func(number int32, connection net.Conn, next func() *http.Request) {
			if number <= hangUps {
				connection.(*tls.Conn).NetConn().Close()
			} else if next() != nil {
				say(connection, accepted)
			}
		})("")
		if (err == nil) != reached || response.Earlier != nil || err != nil && !strings.Contains(err.Error(), "cipher suite") {
			t.Errorf("after %d: got %+v, %v", hangUps, response, err)
		}
	}
}

// peer is a host's end of a connection in HTTP/2.
type peer struct {
	*http2.Framer
	// number counts the connections from 1.
	number int32
}

func (p peer) accept(stream uint32) {
	var block bytes.Buffer
	_ = hpack.NewEncoder(&block).WriteField(hpack.HeaderField{Name: ":status", Value: "200"})
	_ = p.WriteHeaders(http2.HeadersFrameParam{StreamID: stream, BlockFragment: block.Bytes(), EndHeaders: true, EndStream: true})
}

// withStreams gives each whole request in HTTP/2 to a script, which returns false to hang up. It counts them in requests.
func withStreams(requests *atomic.Int32, script func(host peer, stream uint32) bool, settings ...http2.Setting) func(*street) {
	var connections atomic.Int32
	serve := func(_ *http.Server, connection *tls.Conn, _ http.Handler) {
		host := peer{http2.NewFramer(connection, connection), connections.Add(1)}
		_, err := io.CopyN(io.Discard, connection, int64(len(http2.ClientPreface)))
		for going := err == nil && host.WriteSettings(settings...) == nil; going; {
			frame, err := host.ReadFrame()
			going = err == nil
			if data, isData := frame.(*http2.DataFrame); isData && data.StreamEnded() {
				requests.Add(1)
				going = script(host, data.StreamID)
			}
		}
	}
	return func(s *street) {
		s.server.TLS = &tls.Config{NextProtos: []string{"h2", "http/1.1"}}
		s.server.Config.TLSNextProto = map[string]func(*http.Server, *tls.Conn, http.Handler){"h2": serve}
	}
}

func TestAHostThatRequiresHTTP1GetsItFromThenOn(t *testing.T) {
	for name, script := range map[string]func(peer, uint32) bool{
		"by a reset": func(host peer, stream uint32) bool {
			return host.WriteRSTStream(stream, http2.ErrCodeHTTP11Required) == nil
		},
		"by GOAWAY": func(host peer, _ uint32) bool { return host.WriteGoAway(0, http2.ErrCodeHTTP11Required, nil) == nil },
	} {
		var requests atomic.Int32
		s := newStreet(t, withStreams(&requests, script))
		// Each needs a new connection.
		for range 3 {
			expect.Contains(t, s.answer(requestOf("acme", 0, "/close")), "HTTP/1.1")
		}
		expect.Equal(t, name+": requests in HTTP/2", requests.Load(), 1)
	}
}

func TestWhatBecomesOfARequestThatHTTP2DoesNotAnswer(t *testing.T) {
	reset := func(code http2.ErrCode) func(peer, uint32) bool {
		return func(host peer, stream uint32) bool { return host.WriteRSTStream(stream, code) == nil }
	}
	notice := func(host peer, _ uint32) bool {
		_ = host.WriteGoAway(math.MaxInt32, http2.ErrCodeNo, nil)
		return false
	}
	var mishaps atomic.Int32
	for name, each := range map[string]struct {
		mishap func(peer, uint32) bool
		// After one request that goes well, the mishap strikes so many times.
		times, requests int32
		earlier         int
		failure         string
	}{
		"refused":          {reset(http2.ErrCodeRefusedStream), 8, 9, 0, ""},
		"refused for ever": {reset(http2.ErrCodeRefusedStream), 99, 11, 0, "turned the request away 11 times"},
		"beyond a GOAWAY": {func(host peer, stream uint32) bool {
			return host.WriteGoAway(max(stream, 2)-2, http2.ErrCodeNo, nil) == nil
		}, 8, 9, 0, ""},
		"a crash":              {func(peer, uint32) bool { return false }, 1, 2, 1, ""},
		"crashes":              {func(peer, uint32) bool { return false }, 99, 2, 1, "host0.example.com"},
		"an error in the host": {reset(http2.ErrCodeInternal), 1, 2, 1, ""},
		"errors of protocol":   {reset(http2.ErrCodeProtocol), 99, 2, 1, "PROTOCOL_ERROR"},
		"two processes end":    {notice, 2, 3, 2, ""},
		"a notice, then an error": {func(host peer, stream uint32) bool {
			notice(host, stream)
			_ = host.WriteGoAway(stream, http2.ErrCodeInternal, nil)
			return false
		}, 2, 3, 2, ""},
		"a notice, and then a new connection is cut": {func(host peer, stream uint32) bool {
			return mishaps.Add(1) == 1 && notice(host, stream)
		}, 2, 3, 2, ""},
		"shutting down forever": {notice, 99, 4, 3, "shutting down"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			var requests atomic.Int32
			s := newStreet(t, withStreams(&requests, func(host peer, stream uint32) bool {
				if number := requests.Load(); number > 1 && number <= 1+each.times {
					return each.mishap(host, stream)
				}
				host.accept(stream)
				return true
			}))
			request := requestOf("acme", 0, "/")

			s.answer(request)
			response, err := s.client.Send(t.Context(), request)
			if (err == nil) != (each.failure == "") || !strings.Contains(fmt.Sprint(err), each.failure) {
				t.Errorf("got %v", err)
			}
			expect.Equal(t, "requests", requests.Load()-1, each.requests)
			expect.Equal(t, "earlier requests", len(response.Earlier), each.earlier)
			if name == "an error in the host" {
				expect.Lacks(t, response.Earlier[0], "idle")
			}
		})
	}
}

func TestAHostThatTakesFewRequestsOnAConnectionTurnsEachAwayOnlyAFewTimes(t *testing.T) {
	const senders, last = 64, 3
	var requests, taken atomic.Int32
	s := newStreet(t, withStreams(&requests, func(host peer, stream uint32) bool {
		if stream == last {
			_ = host.WriteGoAway(last, http2.ErrCodeNo, nil)
		}
		if stream <= last {
			taken.Add(1)
			host.accept(stream)
		}
		return true
	}))
	var sending sync.WaitGroup
	for range senders {
		sending.Go(func() {
			if response, err := s.client.Send(t.Context(), requestOf("acme", 0, "/")); err != nil || response.Earlier != nil {
				t.Errorf("got %+v, %v", response, err)
			}
		})
	}
	sending.Wait()
	expect.Equal(t, "requests taken", taken.Load(), senders)
	if requests.Load() > 4*senders {
		t.Errorf("%d requests were written", requests.Load())
	}
}

func TestAHostThatAllowsNoStreamsIsNotDialledWithoutEnd(t *testing.T) {
	var requests atomic.Int32
	s := newStreet(t, withStreams(&requests, nil, http2.Setting{ID: http2.SettingMaxConcurrentStreams}))
	expect.Contains(t, fmt.Sprint(<-s.start(requestOf("acme", 0, "/"))), "take no request")
	expect.Equal(t, "connections", s.opened.Load(), 11)
}

func TestAHostsAdviceOnHeadersRefusesNothing(t *testing.T) {
	var requests atomic.Int32
	s := newStreet(t, withStreams(&requests, func(host peer, stream uint32) bool {
		host.accept(stream)
		return true
	}, http2.Setting{ID: http2.SettingMaxHeaderListSize, Val: 10}))
	s.answer(requestOf("acme", 0, "/"))
}

func TestAnIdleConnectionsTimeoutIsNoSuccessWhateverThePolicy(t *testing.T) {
	var requests atomic.Int32
	s := newStreet(t, func(s *street) {
		s.server.Config.Handler = http.HandlerFunc(func(writer http.ResponseWriter, _ *http.Request) {
			if requests.Add(1) == 2 {
				writer.WriteHeader(http.StatusRequestTimeout)
			}
		})
	})
	request := requestOf("acme", 0, "/")
	expect.NoError(t, json.Unmarshal([]byte(`["4xx"]`), &request.SuccessStatuses))
	s.answer(request)
	if response, err := s.client.Send(t.Context(), request); err != nil || response.Status != http.StatusOK || len(response.Earlier) != 1 {
		t.Errorf("got %+v, %v", response, err)
	}
}

// A busy attempt leaves no record, so the request that the host has read would never show.
func TestAResendWaitsForAConnectionAndIsNeverBusy(t *testing.T) {
	read, crash := make(chan struct{}), make(chan struct{})
	var requests atomic.Int32
	s := newStreet(t, withConnections(8), func(s *street) {
		usual := s.server.Config.Handler
		s.server.Config.Handler = http.HandlerFunc(func(writer http.ResponseWriter, request *http.Request) {
			if requests.Add(1) == 2 {
				close(read)
				<-crash
				panic(http.ErrAbortHandler)
			}
			usual.ServeHTTP(writer, request)
		})
	})
	names := slowName{s, make(chan struct{}), make(chan struct{})}
	s.guard.Resolver = names
	s.answer(requestOf("acme", 0, "/"))
	var resent sync.WaitGroup
	resent.Go(func() {
		if response, err := s.client.Send(t.Context(), requestOf("acme", 0, "/")); err != nil || len(response.Earlier) != 1 {
			t.Errorf("got %+v, %v", response, err)
		}
	})
	<-read
	// These leave the partner no room for a new connection, even once its own has ended.
	for count := range int32(4) {
		s.start(requestOf("beta", 0, "/hang"))
		awaitCount(t, "requests that hang", s.hanging.Load, count+1)
	}
	s.start(requestOf("gamma", 9, "/"))
	<-names.asked
	close(crash)
	s.awaitLimit("acme", limit.Connections)
	close(names.answer)
	resent.Wait()
}

// slowName holds the look-up of host9 until answer is closed.
type slowName struct {
	*street
	asked, answer chan struct{}
}

func (n slowName) LookupNetIP(ctx context.Context, network, host string) ([]netip.Addr, error) {
	if strings.HasPrefix(host, "host9.") {
		close(n.asked)
		select {
		case <-n.answer:
		case <-ctx.Done():
		}
	}
	return n.street.LookupNetIP(ctx, network, host)
}
