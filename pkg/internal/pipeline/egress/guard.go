package egress

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"strconv"
	"sync"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/base/wait"
	"github.com/waybill-hq/waybill/pkg/internal/model/limit"
)

const (
	// dialStagger is how long one address has before the next is tried beside it.
	dialStagger = 250 * time.Millisecond
	// maxExtraDials is how many of a partner's dials may run beside an earlier one for the same connection.
	maxExtraDials = 256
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
// It also keeps the partners' accounts, so a process has one. Its fields are set before its first use.
type Guard struct {
	// Allowed may be used although it is not public.
	Allowed  []netip.Prefix
	Resolver Resolver
	Dialer   Dialer
	// Limits is told when a partner reaches one. It may be nil.
	Limits *limit.Tracker
	// MaxConnections bounds those of all partners together. With 0 it follows from the process's limit on descriptors.
	MaxConnections int

	prepare sync.Once
	shared  *resources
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

func (g *Guard) accountOf(partnerID string) *account {
	g.prepare.Do(func() { g.shared = newResources(cmp.Or(g.MaxConnections, defaultCapacity()), g.Limits) })
	return g.shared.accountOf(partnerID)
}

// Check refuses a URL that is known to point inward. A name that does not resolve, or whose
// turn does not come in time, passes: it may resolve later, and every dial is checked anyway.
func (g *Guard) Check(ctx context.Context, partnerID string, target *url.URL) error {
	ctx, cancel := context.WithTimeout(ctx, checkTimeout)
	defer cancel()
	owner := g.accountOf(partnerID)
	if _, err := netip.ParseAddr(target.Hostname()); err != nil {
		// This is where a partner pays for huge answers. Its time running out ends the look-up too.
		wait.For(ctx, time.Until(owner.charge(0)))
	}
	_, err := g.resolve(ctx, ctx, owner, target.Hostname())
	if refused, ok := errors.AsType[*RefusedError](err); ok {
		return refused
	}
	return nil
}

// dial connects to the first permitted address that answers. The caller has taken one descriptor for it.
func (g *Guard) dial(ctx context.Context, patience time.Time, owner *account, hostPort string) (net.Conn, error) {
	host, portText, err := net.SplitHostPort(hostPort)
	if err != nil {
		return nil, err
	}
	port, err := strconv.ParseUint(portText, 10, 16)
	if err != nil {
		return nil, err
	}
	patient, cancel := context.WithDeadline(ctx, patience)
	defer cancel()
	if err := owner.awaitStart(patient); err != nil {
		return nil, err
	}
	addresses, err := g.resolve(ctx, patient, owner, host)
	if err != nil {
		return nil, err
	}
	return g.race(ctx, owner, addresses, uint16(port))
}

// race tries the next address when one has failed, or beside those that are slow if the partner has room for that.
func (g *Guard) race(ctx context.Context, owner *account, addresses []netip.Addr, port uint16) (winner net.Conn, failure error) {
	dial := func(ctx context.Context, address netip.Addr) (net.Conn, error) {
		return g.Dialer.DialContext(ctx, "tcp", netip.AddrPortFrom(address, port).String())
	}
	if len(addresses) == 1 {
		return dial(ctx, addresses[0])
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	type ending struct {
		connection net.Conn
		err        error
	}
	endings := make(chan ending)
	for started, running := 0, 0; ; {
		wanted := started == 0 || started < len(addresses) && ctx.Err() == nil
		if wanted && (running == 0 || owner.takeExtraDial()) {
			go func(address netip.Addr) {
				connection, err := dial(ctx, address)
				endings <- ending{connection, err}
			}(addresses[started])
			started++
			running++
		}
		if running == 0 && winner != nil {
			return winner, nil
		} else if running == 0 {
			return nil, failure
		}
		var stagger <-chan time.Time
		if wanted {
			stagger = time.After(dialStagger)
		}
		select {
		case <-stagger:
		case ended := <-endings:
			running--
			switch {
			case ended.err != nil:
				failure = cmp.Or(failure, ended.err)
			case winner != nil:
				ended.connection.Close()
			default:
				winner = ended.connection
				cancel()
			}
			if running > 0 {
				owner.giveBackExtraDial()
			}
		}
	}
}

func (a *account) takeExtraDial() bool {
	select {
	case a.extraDials <- struct{}{}:
	default:
		a.reached(limit.Connections)
		return false
	}
	if !a.take(1) {
		<-a.extraDials
		return false
	}
	return true
}

func (a *account) giveBackExtraDial() {
	a.giveBack(1)
	<-a.extraDials
}
