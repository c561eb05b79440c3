package egress

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/model/limit"
)

const (
	// maxLookups is how many of a partner's names are looked up at once.
	maxLookups   = 64
	maxAddresses = 8
	// The resolver opens a socket for each address of an answer, to sort them. Beyond usualAddresses, each is charged addressCost.
	usualAddresses = 32
	addressCost    = 20 * time.Microsecond
)

// lookup is shared by all of a partner's requests that need a name at the same time, so a name that hangs takes one turn.
type lookup struct {
	// The other fields are set when done is closed.
	done      chan struct{}
	addresses []netip.Addr
	err       error
	// abandoned says that it ended only because the request that made it ran out of time or patience.
	abandoned bool
}

// resolve returns the addresses that may be dialled, or errBusy if patient ends before the partner's turn has come.
func (g *Guard) resolve(ctx, patient context.Context, owner *account, host string) ([]netip.Addr, error) {
	if literal, err := netip.ParseAddr(host); err == nil {
		return permitted(host, []netip.Addr{literal}, g.Allowed)
	}
	for {
		current, first := owner.joinLookup(host)
		if first {
			current.addresses, current.err = g.lookUp(ctx, patient, owner, host)
			current.abandoned = current.err != nil && (ctx.Err() != nil || errors.Is(current.err, errBusy))
			owner.finishLookup(host, current)
			return current.addresses, current.err
		}
		select {
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-current.done:
		}
		if !current.abandoned {
			return current.addresses, current.err
		}
	}
}

func (a *account) joinLookup(host string) (_ *lookup, first bool) {
	a.mutex.Lock()
	defer a.mutex.Unlock()
	if current := a.lookups[host]; current != nil {
		return current, false
	}
	a.lookups[host] = &lookup{done: make(chan struct{})}
	return a.lookups[host], true
}

func (a *account) finishLookup(host string, current *lookup) {
	a.mutex.Lock()
	defer a.mutex.Unlock()
	delete(a.lookups, host)
	close(current.done)
}

func (g *Guard) lookUp(ctx, patient context.Context, owner *account, host string) ([]netip.Addr, error) {
	turns := owner.shared.resolving
	if !turns.TryAcquire(owner.partnerID) {
		owner.reached(limit.DNSLookups)
		if turns.Acquire(patient, owner.partnerID) != nil {
			return nil, errBusy
		}
	}
	defer turns.Release(owner.partnerID)
	found, err := g.Resolver.LookupNetIP(ctx, "ip", host)
	if err != nil {
		return nil, err
	}
	if len(found) > usualAddresses {
		owner.charge(addressCost * time.Duration(len(found)))
	}
	return permitted(host, found, g.Allowed)
}

// permitted returns the first addresses that are public or allowed, in the order in which they are tried.
func permitted(host string, found []netip.Addr, allowed []netip.Prefix) ([]netip.Addr, error) {
	var refusal error = &net.DNSError{Name: host, Err: "no addresses", IsNotFound: true}
	var families [2][]netip.Addr
	for _, address := range found {
		switch kind := denial(address, allowed); {
		case kind != "":
			refusal = &RefusedError{host, kind}
		case address.Unmap().Is4() == found[0].Unmap().Is4():
			families[0] = append(families[0], address.Unmap())
		default:
			families[1] = append(families[1], address.Unmap())
		}
	}
	// The families take turns, so that a dead one costs a single stagger.
	var chosen []netip.Addr
	for index := range maxAddresses / 2 {
		for _, family := range families {
			if index < len(family) {
				chosen = append(chosen, family[index])
			}
		}
	}
	if len(chosen) == 0 {
		return nil, refusal
	}
	return chosen, nil
}
