package egress

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"strconv"
	"sync"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/model/policy"
)

const (
	maxAddresses = 8
	// dialStagger is how long one address has before the next is tried beside it.
	dialStagger = 250 * time.Millisecond
	// checkTimeout bounds the look-up when a URL is saved.
	checkTimeout = 3 * time.Second
)

// Resolver is the part of net.Resolver that the guard uses.
type Resolver interface {
	LookupNetIP(ctx context.Context, network, host string) ([]netip.Addr, error)
}

// Dialer is the part of net.Dialer that the guard uses. It only ever gets an IP address.
type Dialer interface {
	DialContext(ctx context.Context, network, address string) (net.Conn, error)
}

// Guard resolves a host, refuses what is not public, and dials the very addresses that it checked.
type Guard struct {
	// Allowed may be used although it is not public.
	Allowed  []netip.Prefix
	Resolver Resolver
	Dialer   Dialer
}

// NewGuard returns a guard on the system's resolver and dialer.
func NewGuard(allowed []netip.Prefix) *Guard {
	return &Guard{Allowed: allowed, Resolver: net.DefaultResolver, Dialer: &net.Dialer{}}
}

// RefusedError says that a host has no address that may be dialled.
type RefusedError struct {
	host, kind string
}

// Error leaves out the address, which would show a partner the inside of the network.
func (e *RefusedError) Error() string {
	return fmt.Sprintf("%s is not public: it is %s, and WAYBILL_EGRESS_ALLOW does not list it", e.host, e.kind)
}

// Check refuses a URL that is known to point inward. A name that does
// not resolve passes: it may later, and every dial is checked anyway.
func (g *Guard) Check(ctx context.Context, target *url.URL) error {
	ctx, cancel := context.WithTimeout(ctx, checkTimeout)
	defer cancel()
	_, err := g.resolve(ctx, target.Hostname())
	if refused, ok := errors.AsType[*RefusedError](err); ok {
		return refused
	}
	return nil
}

func (g *Guard) resolve(ctx context.Context, host string) ([]netip.Addr, error) {
	literal, err := netip.ParseAddr(host)
	found := []netip.Addr{literal}
	if err != nil {
		if found, err = g.Resolver.LookupNetIP(ctx, "ip", host); err != nil {
			return nil, err
		}
	}
	var refusal error = &net.DNSError{Name: host, Err: "no addresses", IsNotFound: true}
	var families [2][]netip.Addr
	for _, address := range found {
		switch kind := denial(address, g.Allowed); {
		case kind != "":
			refusal = &RefusedError{host, kind}
		case address.Unmap().Is4() == found[0].Unmap().Is4():
			families[0] = append(families[0], address.Unmap())
		default:
			families[1] = append(families[1], address.Unmap())
		}
	}
	// The families take turns, so that a dead one costs a single stagger.
	var permitted []netip.Addr
	for index := range maxAddresses / 2 {
		for _, family := range families {
			if index < len(family) {
				permitted = append(permitted, family[index])
			}
		}
	}
	if len(permitted) == 0 {
		return nil, refusal
	}
	return permitted, nil
}

// DialContext connects to the first permitted address that answers.
func (g *Guard) DialContext(ctx context.Context, _, hostPort string) (net.Conn, error) {
	// net/http lets a dial outlive its request, so it needs a limit of its own.
	ctx, cancel := context.WithTimeout(ctx, policy.MaxTimeout)
	defer cancel()
	host, portText, err := net.SplitHostPort(hostPort)
	if err != nil {
		return nil, err
	}
	port, err := strconv.ParseUint(portText, 10, 16)
	if err != nil {
		return nil, err
	}
	addresses, err := g.resolve(ctx, host)
	if err != nil {
		return nil, err
	}

	var dials sync.WaitGroup
	connections := make(chan net.Conn, len(addresses))
	failures := make(chan error, len(addresses))
	for _, address := range addresses {
		finished := make(chan struct{})
		dials.Go(func() {
			defer close(finished)
			connection, err := g.Dialer.DialContext(ctx, "tcp", netip.AddrPortFrom(address, uint16(port)).String())
			if err != nil {
				failures <- err
				return
			}
			connections <- connection
			cancel()
		})
		select {
		case <-finished:
		case <-ctx.Done():
		case <-time.After(dialStagger):
		}
		if ctx.Err() != nil {
			break
		}
	}
	dials.Wait()
	if len(connections) == 0 {
		return nil, <-failures
	}
	for len(connections) > 1 {
		(<-connections).Close()
	}
	return <-connections, nil
}
