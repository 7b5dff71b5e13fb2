package reply

import (
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"bodycam/modem/internal/at"
)

// Address is one address of the default bearer.
type Address struct {
	Prefix  netip.Prefix
	Gateway netip.Addr // not valid if the modem names none
}

// Bearer is what the network assigned to a context.
type Bearer struct {
	Addresses []Address
	DNS       []netip.Addr
	MTU       int // 0 if not given
}

const (
	minMTU = 576
	maxMTU = 9000
)

// ParseBearer reads the +CGCONTRDP lines (TS 27.007 10.1.23) of one context.
func ParseBearer(rows []at.Fields, cid int) Bearer {
	var b Bearer
	for _, f := range rows {
		if f.Is(0, cid) {
			b.addRow(f)
		}
	}
	return b
}

func (b *Bearer) addRow(f at.Fields) {
	local, bits := addressAndMask(f.Text(3))
	next := 4
	// Before release 9 the mask was a value of its own.
	if own, ok := maskBits(parseAddress(f.Text(next))); ok && bits == 0 {
		bits = own
		next++
	}
	b.add(local, bits, parseAddress(f.Text(next)))
	for _, i := range []int{next + 1, next + 2} {
		if server := parseAddress(f.Text(i)); usable(server) && !slices.Contains(b.DNS, server) {
			b.DNS = append(b.DNS, server)
		}
	}
	if mtu, ok := f.Int(next + 7); ok && mtu >= minMTU && mtu <= maxMTU {
		b.MTU = mtu
	}
}

// AddAssigned adds the addresses of a +CGPADDR line (TS 27.007 10.1.14), for a
// modem whose +CGCONTRDP gives none.
func (b *Bearer) AddAssigned(f at.Fields) {
	for i := 1; i <= 2; i++ {
		b.add(parseAddress(f.Text(i)), 0, netip.Addr{})
	}
}

func (b *Bearer) add(local netip.Addr, bits int, gateway netip.Addr) {
	if !usable(local) || slices.ContainsFunc(b.Addresses, func(a Address) bool { return a.Prefix.Addr() == local }) {
		return
	}
	if bits <= 0 || bits > local.BitLen() {
		bits = min(local.BitLen(), 64) // An IPv6 bearer owns a /64 (TS 23.401 5.3.1.2.2).
	}
	if !usable(gateway) || gateway.Is4() != local.Is4() || gateway == local {
		gateway = netip.Addr{}
	}
	b.Addresses = append(b.Addresses, Address{netip.PrefixFrom(local, bits), gateway})
}

// Has reports whether the bearer has an IPv4 address, and an IPv6 address.
func (b Bearer) Has() (v4, v6 bool) {
	for _, a := range b.Addresses {
		v4, v6 = v4 || a.Prefix.Addr().Is4(), v6 || a.Prefix.Addr().Is6()
	}
	return v4, v6
}

func usable(a netip.Addr) bool { return a.IsGlobalUnicast() || a.IsLinkLocalUnicast() }

// addressAndMask reads an address that may have its mask attached: as further
// dotted numbers, after a space, or after a slash (TS 27.007 7.36, +CGPIAF).
// Without a mask, bits is 0.
func addressAndMask(text string) (addr netip.Addr, bits int) {
	if host, length, ok := strings.Cut(text, "/"); ok {
		bits, _ = strconv.Atoi(length)
		return parseAddress(host), bits
	}
	host, mask, _ := strings.Cut(text, " ")
	if parts := strings.Split(text, "."); mask == "" && (len(parts) == 8 || len(parts) == 32) {
		half := len(parts) / 2
		host, mask = strings.Join(parts[:half], "."), strings.Join(parts[half:], ".")
	}
	bits, _ = maskBits(parseAddress(mask))
	return parseAddress(host), bits
}

// parseAddress reads 4 or 16 dotted decimals, or the colon form.
func parseAddress(text string) netip.Addr {
	if strings.Contains(text, ":") {
		addr, _ := netip.ParseAddr(text)
		return addr.WithZone("").Unmap()
	}
	var octets []byte
	for part := range strings.SplitSeq(text, ".") {
		n, err := strconv.ParseUint(part, 10, 8)
		if err != nil {
			return netip.Addr{}
		}
		octets = append(octets, byte(n))
	}
	addr, _ := netip.AddrFromSlice(octets)
	return addr.Unmap()
}

// maskBits reports whether a is a netmask, which no host address resembles.
func maskBits(a netip.Addr) (int, bool) {
	ones, _ := net.IPMask(a.AsSlice()).Size()
	if ones < 8 {
		return 0, false
	}
	return ones, true
}

// SameAPN compares two access point names without regard to case or to the
// operator identifier that a network may append (TS 23.003 9.1.2).
func SameAPN(a, b string) bool { return networkID(a) == networkID(b) }

func networkID(apn string) string {
	apn = strings.ToLower(apn)
	if i := strings.LastIndex(apn, ".mnc"); i >= 0 && strings.HasSuffix(apn, ".gprs") {
		return apn[:i]
	}
	return apn
}

// EndsContext reports whether a +CGEV line (TS 27.007 10.1.19) says for certain
// that the context is gone. The end of a dedicated bearer does not.
func EndsContext(f at.Fields, cid int) bool {
	words := strings.Fields(strings.ReplaceAll(f.Text(0), `"`, ""))
	if len(words) < 2 || words[0] != "NW" && words[0] != "ME" {
		return false
	}
	event := strings.Join(words[1:], " ")
	if id, ok := strings.CutPrefix(event, "PDN DEACT "); ok {
		return at.Fields{{Text: id}}.Is(0, cid)
	}
	return event == "DETACH" || strings.HasPrefix(event, "DEACT IP") && f.Is(2, cid)
}
