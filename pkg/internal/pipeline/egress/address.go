// Package egress makes Waybill's HTTPS requests to partners, and keeps them away from addresses that are not public.
package egress

import "net/netip"

type addressRange struct {
	prefix netip.Prefix
	name   string
}

func ranges(name string, prefixes ...string) []addressRange {
	named := make([]addressRange, len(prefixes))
	for index, prefix := range prefixes {
		named[index] = addressRange{netip.MustParsePrefix(prefix), name}
	}
	return named
}

// notPublic follows IANA's registries of special-purpose addresses.
var notPublic = [][]addressRange{
	ranges("a loopback address", "127.0.0.0/8", "::1/128"),
	ranges("an unspecified address", "0.0.0.0/8", "::/128"),
	ranges("a private address", "10.0.0.0/8", "172.16.0.0/12", "192.168.0.0/16", "fc00::/7"),
	ranges("a carrier-grade NAT address", "100.64.0.0/10"),
	ranges("a link-local address", "169.254.0.0/16", "fe80::/10"),
	ranges("a cloud platform's internal address", "168.63.129.16/32"),
	ranges("a multicast address", "224.0.0.0/4", "ff00::/8"),
	ranges("a documentation address", "192.0.2.0/24", "198.51.100.0/24", "203.0.113.0/24", "2001:db8::/32", "3fff::/20"),
	ranges("a tunnel address", "192.88.99.0/24", "2001::/32", "2002::/16"),
	ranges("a reserved address", "192.0.0.0/24", "198.18.0.0/15", "240.0.0.0/4", "2001::/23"),
}

var (
	globalIPv6 = netip.MustParsePrefix("2000::/3")
	nat64      = netip.MustParsePrefix("64:ff9b::/96")
)

// destination returns the address that packets end up at, seeing through IPv4 written as IPv6.
func destination(address netip.Addr) netip.Addr {
	address = address.WithZone("").Unmap()
	if nat64.Contains(address) {
		whole := address.As16()
		return netip.AddrFrom4([4]byte(whole[12:]))
	}
	return address
}

// denial says what kind of address it is, or "" if it is public or allowed.
func denial(address netip.Addr, allowed []netip.Prefix) string {
	address = destination(address)
	for _, prefix := range allowed {
		if prefix.Contains(address) {
			return ""
		}
	}
	for _, kind := range notPublic {
		for _, each := range kind {
			if each.prefix.Contains(address) {
				return each.name
			}
		}
	}
	if !address.Is4() && !globalIPv6.Contains(address) {
		return "a reserved address"
	}
	return ""
}
