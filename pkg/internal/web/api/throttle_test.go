package api_test

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/service/servicetest"
	"github.com/waybill-hq/waybill/pkg/internal/web/throttle"
	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/harness"
)

// keyOf makes a key with every scope for a partner that exists.
func keyOf(installed *harness.Installation, partnerID string) harness.API {
	const key = `{"partner_id": %q, "scopes": ["webhooks:read", "webhooks:write", "events:write"]}`
	return installed.As(installed.Must(201, "POST /v1/api_keys", key, partnerID).Get("key"))
}

func TestSlowBodiesHoldUpOnlyTheirPartnerWhicheverKeysItUses(t *testing.T) {
	t.Parallel()
	installed := servicetest.Install(t)
	installed.Serve("--roles", "api", "--api-rate-limit", "100000")
	for _, partner := range []string{"slow", "other"} {
		installed.Must(201, "POST /v1/partners", `{"id": %q}`, partner)
	}
	first, second := keyOf(installed, "slow"), keyOf(installed, "slow")
	var connections []net.Conn
	// A probe can have a place just as one of these comes, so there are some to spare.
	for range throttle.MaxOpen + 20 {
		connection, err := net.Dial("tcp", strings.TrimPrefix(installed.URL, "http://"))
		expect.NoError(t, err)
		defer connection.Close()
		connections = append(connections, connection)
		fmt.Fprintf(connection, "POST /v1/events HTTP/1.1\r\nHost: waybill\r\nAuthorization: Bearer %s\r\nContent-Length: 100\r\n\r\n{", first.Key)
	}
	refused := second.AwaitValue("GET /v1/me", "error.code", "rate_limited")
	expect.Contains(t, refused.Body, "256 requests open", "api_open_requests")
	expect.Equal(t, "Retry-After", refused.Header.Get("Retry-After"), "1")
	keyOf(installed, "other").Must(200, "GET /v1/me", "")
	for _, connection := range connections {
		connection.Close()
	}
	second.AwaitOK("GET /v1/me")
}

func TestLongPollsLeaveTheirPartnerItsTurns(t *testing.T) {
	t.Parallel()
	installed := servicetest.Install(t)
	installed.Serve()
	installed.Must(201, "POST /v1/partners", `{"id": "acme"}`)
	partner := keyOf(installed, "acme")
	feed := "GET /v1/webhook_endpoints/" + partner.Must(201, "POST /v1/webhook_endpoints", `{"mode": "poll", "types": ["*"]}`).Get("id") + "/feed"
	answers := make(chan harness.Answer, 40)
	for range cap(answers) {
		go func() { answers <- partner.Call(feed+"?wait=30", "") }()
	}
	partner.Must(200, feed, "")
	partner.Must(202, "POST /v1/events", `{"id": "awaited", "type": "a", "data": {"padding": %q}}`, strings.Repeat("x", 2*throttle.SmallBytes))
	for range cap(answers) {
		expect.Equal(t, "the poll's event", (<-answers).Get("data.0.event_id"), "awaited")
	}
}

func TestIdleConnectionsGiveWayAndAnAdmittedRequestDoesNot(t *testing.T) {
	t.Parallel()
	installed := servicetest.Install(t)
	installed.Serve("--roles", "api")
	installed.Must(201, "POST /v1/partners", `{"id": "acme"}`)
	partner := keyOf(installed, "acme")
	path := "/v1/webhook_endpoints/" + partner.Must(201, "POST /v1/webhook_endpoints", `{"mode": "poll", "types": ["*"]}`).Get("id")
	dial := func() net.Conn {
		connection, err := net.Dial("tcp", strings.TrimPrefix(installed.URL, "http://"))
		expect.NoError(t, err)
		t.Cleanup(func() { connection.Close() })
		expect.NoError(t, connection.SetDeadline(time.Now().Add(30*time.Second)))
		return connection
	}
	// The server asks for the body once it has admitted the request.
	admitted := dial()
	fmt.Fprintf(admitted, "PATCH %s HTTP/1.1\r\nHost: waybill\r\nAuthorization: Bearer %s\r\nExpect: 100-continue\r\nContent-Length: 2\r\n\r\n", path, partner.Key)
	answers := bufio.NewReader(admitted)
	status := func(from *bufio.Reader) int {
		response, err := http.ReadResponse(from, nil)
		expect.NoError(t, err)
		expect.NoError(t, response.Body.Close())
		return response.StatusCode
	}
	expect.Equal(t, "the interim answer", status(answers), 100)
	idle := dial()
	fmt.Fprint(idle, "GET /healthz HTTP/1.1\r\nHost: waybill\r\n\r\n")
	expect.Equal(t, "the health", status(bufio.NewReader(idle)), 200)

	// Some are to spare, since the server may note that it is idle after the first of these have come.
	for range throttle.MaxSpareConnections + 200 {
		dial()
	}
	_, err := idle.Read(make([]byte, 1))
	expect.Equal(t, "the idle connection", err, io.EOF)
	fmt.Fprint(admitted, "{}")
	expect.Equal(t, "the admitted request", status(answers), 200)
}
