package throttle

import (
	"bufio"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"testing"
	"time"

	"github.com/waybill-hq/waybill/test/expect"
)

func TestANewConnectionClosesTheQuietestSpareOneAndNeverOneThatIsKept(t *testing.T) {
	entered, finish := make(chan struct{}), make(chan struct{})
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(_ http.ResponseWriter, request *http.Request) {
		if request.URL.Path == "/kept" {
			defer KeepConnection(request.Context())()
			close(entered)
			select {
			case <-finish:
			case <-request.Context().Done():
			}
		}
	}))
	LimitConnections(server.Config, 2)
	server.Start()
	t.Cleanup(server.Close)
	dial := func() net.Conn {
		made, err := net.Dial("tcp", server.Listener.Addr().String())
		expect.NoError(t, err)
		t.Cleanup(func() { made.Close() })
		expect.NoError(t, made.SetDeadline(time.Now().Add(10*time.Second)))
		return made
	}
	ask := func(on net.Conn, path string) { fmt.Fprintf(on, "GET %s HTTP/1.1\r\nHost: waybill\r\n\r\n", path) }
	answer := func(on net.Conn) error {
		response, err := http.ReadResponse(bufio.NewReader(on), nil)
		if err != nil {
			return err
		}
		return response.Body.Close()
	}
	expectClosed := func(what string, on net.Conn) {
		t.Helper()
		if err := answer(on); err == nil || errors.Is(err, os.ErrDeadlineExceeded) {
			t.Fatalf("%s is still open: %v", what, err)
		}
	}

	kept := dial()
	ask(kept, "/kept")
	<-entered
	silent, second := dial(), dial()
	third := dial()
	expectClosed("the oldest spare connection", silent)
	ask(second, "/")
	expect.NoError(t, answer(second))
	newest := dial()
	expectClosed("the one that has been quiet for longest", third)

	close(finish)
	expect.NoError(t, answer(kept))
	for _, open := range []net.Conn{second, newest, kept} {
		ask(open, "/")
		expect.NoError(t, answer(open))
	}
}
