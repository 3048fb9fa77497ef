package capture

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"

	"github.com/gopacket/gopacket/layers"

	"github.com/vpkiaas/vpki/shared/problem"
)

const (
	etherGeoNetworking = 0x8947
	etherWSMP          = 0x88dc
	// linkUser is the first of the 16 link types for private use.
	linkUser layers.LinkType = 147
)

// A packet is what a link's frame carries. The zero packet is of no interest.
type packet struct {
	etherType int
	payload   []byte
	short     bool  // the frame ends before it says what it carries
	err       error // why a V2X payload cannot be read
}

var links = map[layers.LinkType]func([]byte) packet{
	layers.LinkTypeEthernet:       ethernet,
	layers.LinkTypeLinuxSLL:       cooked,
	layers.LinkTypeLinuxSLL2:      cooked2,
	layers.LinkTypeIEEE802_11:     func(b []byte) packet { return wireless(b, false) },
	layers.LinkTypeIEEE80211Radio: radiotap,
}

// guessedLinks are tried in turn on a frame outside a capture.
var guessedLinks = []func([]byte) packet{ethernet, radiotap, links[layers.LinkTypeIEEE802_11], cooked, cooked2}

// frameItem returns the item in a frame of a capture.
func frameItem(linkType layers.LinkType, b []byte) Item {
	const prism, avs, ppi = 119, 163, 192
	link := links[linkType]
	switch {
	case len(b) == 0:
		return Item{Err: problem.Truncated.Withf("the frame is empty")}
	case linkType == linkUser:
		return identify(b).padded()
	case linkType == prism, linkType == avs, linkType == ppi, linkType > linkUser && linkType < linkUser+16:
		return Item{Err: problem.UnsupportedMedia.Withf("the link type %d is not read", linkType)}
	case link == nil:
		return Item{Foreign: true}
	}
	switch p := link(withoutChecksum(b)); {
	case p.short:
		return Item{Err: problem.Truncated.Withf("the frame ends in its link header")}
	case p.isV2X():
		return p.content().padded()
	}
	return Item{Foreign: true}
}

// withoutChecksum drops an FCS that no header announces.
func withoutChecksum(b []byte) []byte {
	if n := len(b) - crc32.Size; n > 0 && crc32.ChecksumIEEE(b[:n]) == binary.LittleEndian.Uint32(b[n:]) {
		return b[:n]
	}
	return b
}

func (p packet) isV2X() bool { return p.etherType == etherGeoNetworking || p.etherType == etherWSMP }

func (p packet) content() finding {
	network := geoNetworking
	if p.etherType == etherWSMP {
		network = wsmp
	}
	f := network(p.payload)
	if p.err != nil {
		f.Item, f.rest = Item{Err: p.err}, nil
	}
	return f
}

// internetSize returns the size of an Ethernet frame with IP or ARP, or else 0.
func (p packet) internetSize() int {
	const ethernetHeader = 14
	switch b := p.payload; {
	case len(b) < 6:
	case p.etherType == int(layers.EthernetTypeIPv4) && b[0]>>4 == 4:
		return ethernetHeader + int(binary.BigEndian.Uint16(b[2:]))
	case p.etherType == int(layers.EthernetTypeIPv6) && b[0]>>4 == 6:
		return ethernetHeader + 40 + int(binary.BigEndian.Uint16(b[4:]))
	case p.etherType == int(layers.EthernetTypeARP) && b[0] == 0 && b[1] == 1:
		return ethernetHeader + 28
	}
	return 0
}

var snap = []byte{0xaa, 0xaa, 3, 0, 0, 0}

// carried steps over VLAN tags, and over LLC/SNAP where the type is a length.
func (h *header) carried(etherType int) packet {
	const longestLength, mostTags = 1500, 16
	for range mostTags {
		switch {
		case etherType == 0x8100, etherType == 0x88a8, etherType == 0x9100:
			h.skip(2)
		case etherType <= longestLength && bytes.HasPrefix(h.rest, snap):
			h.skip(len(snap))
		default:
			return packet{etherType: etherType, payload: h.rest, short: h.short}
		}
		etherType = h.number(2)
	}
	return packet{}
}

func ethernet(b []byte) packet {
	h := header{rest: b}
	h.skip(12)
	return h.carried(h.number(2))
}

func cooked(b []byte) packet {
	h := header{rest: b}
	h.skip(14)
	return h.carried(h.number(2))
}

func cooked2(b []byte) packet {
	h := header{rest: b}
	etherType := h.number(2)
	if h.skip(18); h.short {
		return packet{short: true}
	}
	return h.carried(etherType)
}

// wireless reads a frame of IEEE 802.11. If aligned, a driver has padded its
// header to a multiple of four bytes.
func wireless(b []byte, aligned bool) packet {
	const (
		kindMask, dataFrame, withQoS  = 0x4f, 0x08, 0x80 // The mask leaves out data frames without data.
		bothDS, protected, withHT     = 0x03, 0x40, 0x80
		aggregated, subframeAddresses = 0x80, 14
	)
	h := header{rest: b}
	kind, flags := h.number(1), h.number(1)
	if kind&kindMask != dataFrame || flags&protected != 0 {
		return packet{short: h.short}
	}
	h.skip(22)
	if flags&bothDS == bothDS {
		h.skip(6)
	}
	var qos int
	if kind&withQoS != 0 {
		qos = h.number(2) >> 8
		if flags&withHT != 0 {
			h.skip(4)
		}
	}
	if aligned {
		h.skip(-(len(b) - len(h.rest)) & 3)
	}
	if qos&aggregated != 0 {
		h.skip(subframeAddresses)
	}
	// In the 5.9 GHz band the EtherType may come without LLC/SNAP.
	if bytes.HasPrefix(snap, h.rest) || bytes.HasPrefix(h.rest, snap) {
		h.skip(len(snap))
	}
	p := h.carried(h.number(2))
	if qos&aggregated != 0 {
		p.err = problem.UnsupportedMedia.Withf("the frame is an aggregate (A-MSDU), which is not read")
	}
	return p
}

func radiotap(b []byte) packet {
	const (
		hasTimer, hasFlags, hasMore = 1 << 0, 1 << 1, 1 << 31
		withFCS, aligned, failedFCS = 0x10, 0x20, 0x40
	)
	if len(b) < 8 {
		return packet{short: true}
	}
	size := int(binary.LittleEndian.Uint16(b[2:]))
	if b[0] != 0 || size < 8 || size > len(b) {
		return packet{short: true}
	}
	// The fields follow the last word of presence bits, each aligned to its size.
	present, at := binary.LittleEndian.Uint32(b[4:]), 8
	for word := present; word&hasMore != 0 && at+4 <= size; at += 4 {
		word = binary.LittleEndian.Uint32(b[at:])
	}
	if present&hasTimer != 0 {
		at += -at&7 + 8
	}
	var flags byte
	if present&hasFlags != 0 && at < size {
		flags = b[at]
	}
	frame := b[size:]
	if flags&withFCS != 0 {
		frame = frame[:max(len(frame)-crc32.Size, 0)]
	}
	p := wireless(frame, flags&aligned != 0)
	if flags&failedFCS != 0 {
		p.err = problem.Malformed.Withf("the radio received the frame with a bad checksum")
	}
	return p
}
