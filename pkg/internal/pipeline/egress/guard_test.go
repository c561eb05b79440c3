package egress_test

import (
	"context"
	"crypto/x509"
	"errors"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/pipeline/egress"
)

// network is a resolver and a dialer that never leave the test. Only the address live leads anywhere: to a loopback server.
type network struct {
	mutex   sync.Mutex
	answers [][]string
	asked   []string
	dialled []string
	live    string
	server  string
}

func (n *network) LookupNetIP(_ context.Context, _, host string) (addresses []netip.Addr, _ error) {
	n.mutex.Lock()
	defer n.mutex.Unlock()
	n.asked = append(n.asked, host)
	if len(n.answers) == 0 {
		return nil, &net.DNSError{Name: host, IsNotFound: true}
	}
	for _, address := range n.answers[min(len(n.asked), len(n.answers))-1] {
		addresses = append(addresses, netip.MustParseAddr(address))
	}
	return addresses, nil
}

func (n *network) DialContext(ctx context.Context, _, address string) (net.Conn, error) {
	n.mutex.Lock()
	n.dialled = append(n.dialled, address)
	n.mutex.Unlock()
	if address == n.live {
		return net.Dial("tcp", n.server)
	}
	<-ctx.Done()
	return nil, ctx.Err()
}

func (n *network) guard(allowed ...string) *egress.Guard {
	guard := &egress.Guard{Resolver: n, Dialer: n}
	for _, prefix := range allowed {
		guard.Allowed = append(guard.Allowed, netip.MustParsePrefix(prefix))
	}
	return guard
}

func TestAnAddressThatIsNotPublicIsRefusedInEverySpelling(t *testing.T) {
	for host, kind := range map[string]string{
		"127.0.0.1": "loopback", "127.1": "loopback", "2130706433": "loopback", "0x7f000001": "loopback", "0177.0.0.1": "loopback",
		"127.0.0.1.": "loopback", "１２７．０．０．１": "loopback", "[::1]": "loopback", "[::ffff:127.0.0.1]": "loopback",
		"[::ffff:a00:1]": "private", "[64:ff9b::a00:1]": "private", "10.1.2.3": "private", "172.31.0.1": "private", "192.168.0.1": "private",
		"[fd00::1]": "private", "inward.test": "private", "169.254.169.254": "link-local", "[fe80::1]": "link-local",
		"0": "unspecified", "[::]": "unspecified", "100.64.0.1": "carrier-grade", "224.0.0.1": "multicast", "255.255.255.255": "reserved",
		"[2002:a00:1::]": "tunnel", "[::10.0.0.1]": "reserved", "[64:ff9b:1::1]": "reserved", "168.63.129.16": "cloud",
	} {
		fake := &network{answers: [][]string{{"10.0.0.7"}}}
		parsed, _, err := egress.ParseURL("https://" + host + ":8443/hook")
		if err != nil {
			t.Errorf("%s: %v", host, err)
			continue
		}
		client := egress.NewClient(fake.guard(), nil)
		_, atDial := client.Send(t.Context(), &egress.Request{Method: http.MethodPost, URL: parsed, Deadline: time.Now().Add(time.Minute)})
		client.Close()
		for _, err := range []error{fake.guard().Check(t.Context(), "acme", parsed), atDial} {
			if err == nil || !strings.Contains(err.Error(), kind) || len(fake.dialled) > 0 {
				t.Errorf("%s: got %v after dialling %v, want a refusal as %s", host, err, fake.dialled, kind)
			}
		}
		if err := fake.guard("0.0.0.0/0", "::/0").Check(t.Context(), "acme", parsed); err != nil {
			t.Errorf("%s, when allowed: %v", host, err)
		}
	}
}

func TestParseURL(t *testing.T) {
	for written, want := range map[string]string{
		"  HTTPS://Bücher.Example/Hook?token=a%2Fb&x=+#part \n": "https://xn--bcher-kva.example/Hook?token=a%2Fb&x=+",
		"https://u:p%40ss@my_host.example:8443/a%2Fb":           "https://my_host.example:8443/a%2Fb",
		"http://example.com/?token=abc":                         "must start with https://",
		"https:///path":                                         "must start with https://",
		"https://example.com/a b?token=abc":                     "has a space",
		"https://example.com:99999/?token=abc":                  "has a port",
		"https://example.com/%zz?token=abc":                     "is not a valid URL",
		"https://1.2.3.4.5/":                                    "has a host that is not a valid IPv4",
		"https://a!b.example/":                                  "has a host that is not a valid name",
		"https://[fe80::1%25eth0]/":                             "has an IPv6 zone",
	} {
		switch parsed, _, err := egress.ParseURL(written); {
		case err == nil && parsed.String() != want:
			t.Errorf("%q: got %s, want %s", written, parsed, want)
		case err != nil && (!strings.HasPrefix(err.Error(), want) || strings.Contains(err.Error(), "abc")):
			t.Errorf("%q: got %v, want %s", written, err, want)
		}
	}
}

func send(t *testing.T, fake *network, url string, handler http.HandlerFunc) func() (egress.Response, error) {
	server := httptest.NewTLSServer(handler)
	t.Cleanup(server.Close)
	fake.server = server.Listener.Addr().String()
	roots := x509.NewCertPool()
	roots.AddCert(server.Certificate())
	client := egress.NewClient(fake.guard(), roots)
	t.Cleanup(client.Close)
	parsed, _, err := egress.ParseURL(url)
	if err != nil {
		t.Fatal(err)
	}
	return func() (egress.Response, error) {
		return client.Send(t.Context(), &egress.Request{Method: http.MethodPost, URL: parsed, Header: http.Header{}, Body: egress.Body{[]byte("{}")}, Deadline: time.Now().Add(time.Minute)})
	}
}

func TestADeadIPv6AddressDoesNotKeepALiveIPv4OneFromBeingUsed(t *testing.T) {
	fake := &network{answers: [][]string{{"2600::1", "2600::2", "10.0.0.1", "11.0.0.1"}}, live: "11.0.0.1:443"}
	const name = "xn--bcher-kva.example.com"
	response, err := send(t, fake, "https://bücher.example.com/", func(writer http.ResponseWriter, request *http.Request) {
		_, _ = writer.Write([]byte(request.Host + " " + request.TLS.ServerName))
	})()
	if err != nil || string(response.Body) != name+" "+name || fake.asked[0] != name {
		t.Fatalf("%v, %q, %v", err, response.Body, fake.asked)
	}
	if fake.dialled[1] != "11.0.0.1:443" || slices.Contains(fake.dialled, "10.0.0.1:443") {
		t.Errorf("dialled %v", fake.dialled)
	}
}

func TestTheAddressThatWasCheckedIsTheOneDialled(t *testing.T) {
	fake := &network{answers: [][]string{{"11.0.0.1"}, {"10.0.0.1"}}, live: "11.0.0.1:443"}
	post := send(t, fake, "https://example.com/", func(writer http.ResponseWriter, _ *http.Request) { writer.Header().Set("Connection", "close") })
	if _, err := post(); err != nil {
		t.Fatal(err)
	}
	_, err := post()
	if _, ok := errors.AsType[*egress.Failure](err); !ok || !strings.Contains(err.Error(), "not public") || !slices.Equal(fake.dialled, []string{"11.0.0.1:443"}) {
		t.Fatalf("%v, after dialling %v", err, fake.dialled)
	}
}

func TestANameThatDoesNotResolveCanBeSavedAndFailsInPlainWords(t *testing.T) {
	fake := &network{}
	parsed, _, _ := egress.ParseURL("https://example.com/")
	_, err := send(t, fake, parsed.String(), nil)()
	if refusal := fake.guard().Check(t.Context(), "acme", parsed); refusal != nil || err == nil || err.Error() != "DNS has no address for example.com" {
		t.Fatal(refusal, err)
	}
}
