package attempt_test

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"runtime"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/waybill-hq/waybill/pkg/event"
	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/base/secret"
	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/model/profile"
	"github.com/waybill-hq/waybill/pkg/internal/pipeline/egress"
	"github.com/waybill-hq/waybill/pkg/internal/pipeline/sender/attempt"
	"github.com/waybill-hq/waybill/pkg/internal/pipeline/sender/core"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
)

// BenchmarkHangingRequest reports the heap and stack that a request holds beside its event, each on a connection of its own.
func BenchmarkHangingRequest(b *testing.B) {
	for _, protocol := range []string{"handshake", "http/1.1", "h2"} {
		for _, dataBytes := range []int{1 << 10, 900 << 10} {
			b.Run(fmt.Sprintf("%s/%dKiB", protocol, dataBytes>>10), func(b *testing.B) {
				for b.Loop() {
					b.ReportMetric(heldByHangingRequests(b, protocol, dataBytes), "KiB/request")
				}
			})
		}
	}
}

// hangingHost keeps only the socket of each connection, so that it adds little to the heap.
func hangingHost(b *testing.B, protocol string, hung chan<- net.Conn) (net.Listener, *x509.CertPool) {
	model := httptest.NewTLSServer(nil)
	model.Close()
	roots := x509.NewCertPool()
	roots.AddCert(model.Certificate())
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		b.Fatal(err)
	}
	go func() {
		for {
			plain, err := listener.Accept()
			if err != nil {
				return
			}
			secure := tls.Server(plain, &tls.Config{Certificates: model.TLS.Certificates, NextProtos: []string{protocol}})
			switch protocol {
			case "h2":
				// These settings offer frames of 1 MiB, as Go's server does.
				_, _ = secure.Write([]byte{0, 0, 6, 4, 0, 0, 0, 0, 0, 0, 5, 0, 16, 0, 0})
			case "http/1.1":
				_ = secure.Handshake()
			}
			hung <- plain
		}
	}()
	return listener, roots
}

func heldByHangingRequests(b *testing.B, protocol string, dataBytes int) float64 {
	const requests = 200
	hung := make(chan net.Conn, 2*requests)
	listener, roots := hangingHost(b, protocol, hung)
	defer listener.Close()
	maker := &attempt.Maker{Client: egress.NewClient(egress.NewGuard([]netip.Prefix{netip.MustParsePrefix("127.0.0.1/32")}), roots)}
	defer maker.Client.Close()
	endpoint := registry.Endpoint{HTTPMethod: http.MethodPost}
	endpoint.Secrets = []profile.Secret{profile.NewSecret("", false)}
	endpoint.URL.URL = secret.Text("https://" + listener.Addr().String())
	target, err := registry.New(nil, "", secret.Keyring{}).Compile(endpoint, &registry.Partner{Profile: profile.Default})
	if err != nil {
		b.Fatal(err)
	}
	subject := &delivery.Delivery{Event: event.Event{Type: "order.paid", Data: []byte(`{"a":"` + strings.Repeat("x", dataBytes) + `"}`)}}

	before := heldBytes()
	ctx, cancel := context.WithCancel(b.Context())
	var sending sync.WaitGroup
	defer sending.Wait()
	defer cancel()
	for range requests {
		own := *target
		own.ID = ids.NewEndpoint()
		sending.Go(func() {
			maker.Make(ctx, &core.Job{StartBy: time.Now().Add(time.Minute), Timeout: time.Minute}, &own, subject)
		})
		defer (<-hung).Close()
	}
	return float64(heldBytes()-before) / requests / 1024
}

func heldBytes() int64 {
	// The second collection empties the pools.
	runtime.GC()
	runtime.GC()
	var memory runtime.MemStats
	runtime.ReadMemStats(&memory)
	return int64(memory.HeapAlloc + memory.StackInuse)
}
