package egress

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"net/url"
	"strconv"
	"strings"
	"unicode"

	"golang.org/x/net/idna"
)

const maxURLBytes = 2048

// hostNames is the look-up profile, but lets through the underscores that real hosts have.
var hostNames = idna.New(idna.MapForLookup(), idna.BidiRule(), idna.StrictDomainName(false), idna.CheckHyphens(false), idna.VerifyDNSLength(true))

// ParseURL returns an HTTPS URL in the form in which it is stored and
// sent, and its user info apart. Its errors never quote the URL.
func ParseURL(written string) (*url.URL, *url.Userinfo, error) {
	written = strings.TrimSpace(written)
	switch {
	case written == "":
		return nil, nil, errors.New("is required")
	case len(written) > maxURLBytes:
		return nil, nil, errors.New("is longer than 2048 bytes")
	case strings.ContainsFunc(written, unicode.IsSpace):
		return nil, nil, errors.New("has a space or line break in it; write a space as %20")
	}
	parsed, err := url.Parse(written)
	if err != nil {
		return nil, nil, errors.New("is not a valid URL")
	}
	if parsed.Scheme != "https" || parsed.Hostname() == "" {
		return nil, nil, errors.New("must start with https:// and a host")
	}
	host, err := canonicalHost(parsed.Hostname())
	if err != nil {
		return nil, nil, err
	}
	if written := parsed.Port(); written != "" {
		if port, err := strconv.ParseUint(written, 10, 16); err != nil || port == 0 {
			return nil, nil, errors.New("has a port outside 1 to 65535")
		}
		host += ":" + written
	}
	user := parsed.User
	parsed.Host, parsed.User, parsed.Fragment, parsed.RawFragment = host, nil, "", ""
	// net/url would write such a path anew from its decoded form, and so turn %2F into a slash.
	parsed.RawPath = escape(parsed.RawPath, `"<>\^{|}`+"`")
	return parsed, user, nil
}

// EscapeQuery returns a query as it is sent. It escapes what a browser would, and leaves the rest as it was typed.
func EscapeQuery(typed string) string { return escape(typed, `"<>`) }

// escape writes each byte beyond ASCII, and each of the others, as %XX.
func escape(typed, others string) string {
	if !strings.ContainsAny(typed, others) && !strings.ContainsFunc(typed, func(letter rune) bool { return letter > unicode.MaxASCII }) {
		return typed
	}
	var escaped []byte
	for _, letter := range []byte(typed) {
		if letter > unicode.MaxASCII || strings.IndexByte(others, letter) >= 0 {
			escaped = fmt.Appendf(escaped, "%%%02X", letter)
		} else {
			escaped = append(escaped, letter)
		}
	}
	return string(escaped)
}

func canonicalHost(host string) (string, error) {
	if address, err := netip.ParseAddr(host); err == nil && address.Is6() {
		if address.Zone() != "" {
			return "", errors.New("has an IPv6 zone, which no public address has")
		}
		return "[" + address.String() + "]", nil
	}
	name, absolute := strings.CutSuffix(host, ".")
	name, err := hostNames.ToASCII(name)
	if err != nil || strings.Trim(name, "abcdefghijklmnopqrstuvwxyz0123456789.-_") != "" || strings.ContainsAny(name, ":/?#@[]\\% ") {
		return "", errors.New("has a host that is not a valid name")
	}
	labels := strings.Split(name, ".")
	if last := labels[len(labels)-1]; strings.Trim(last, "0123456789") == "" || strings.HasPrefix(last, "0x") {
		return canonicalIPv4(labels)
	}
	if absolute {
		name += "."
	}
	return name, nil
}

// canonicalIPv4 reads the decimal, octal, hexadecimal and short forms that
// system resolvers accept, so that the guard sees the address that they mean.
func canonicalIPv4(labels []string) (string, error) {
	var value uint64
	for index, label := range labels {
		bits := 8
		if index == len(labels)-1 {
			bits = 32 - 8*index
		}
		part, err := strconv.ParseUint(label, 0, 32)
		if err != nil || len(labels) > 4 || part >= 1<<bits {
			return "", errors.New("has a host that is not a valid IPv4 address")
		}
		value = value<<bits | part
	}
	return netip.AddrFrom4([4]byte(binary.BigEndian.AppendUint32(nil, uint32(value)))).String(), nil
}
