package capture

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"math/bits"
	"time"

	"github.com/gopacket/gopacket/pcapgo"

	"github.com/vpkiaas/vpki/shared/problem"
)

const (
	blockSection   = 0x0a0d0d0a
	blockInterface = 1
	blockObsolete  = 2
	blockSimple    = 3
	blockEnhanced  = 6

	// A block has its type and its length before its body, and its length again after.
	leastBlock = 12
)

// leastBlocks has the least sizes of the blocks that matter.
var leastBlocks = map[uint32]uint32{blockSection: 28, blockInterface: 20, blockObsolete: 32, blockSimple: 16, blockEnhanced: 32}

// isPcapng also checks the mark of byte order, since the type is white space in a text.
func isPcapng(head []byte) bool {
	if len(head) <= 4 || binary.BigEndian.Uint32(head) != blockSection {
		return false
	}
	if len(head) < leastBlock {
		return bytes.IndexByte(head, 0) >= 0
	}
	return byteOrder(head) != nil
}

func byteOrder(section []byte) binary.ByteOrder {
	for _, order := range []binary.ByteOrder{binary.LittleEndian, binary.BigEndian} {
		if order.Uint32(section[8:]) == 0x1a2b3c4d {
			return order
		}
	}
	return nil
}

// A pcapng hands gopacket one checked block at a time. By itself, gopacket lets
// a length reach past its block, and keeps every name and interface that it meets.
type pcapng struct {
	*tape
	order  binary.ByteOrder
	block  bytes.Buffer
	reader *pcapgo.NgReader
}

func nextOfPcapng(t *tape) func() (frame, error) {
	return (&pcapng{tape: t, order: binary.LittleEndian}).next
}

func (p *pcapng) next() (f frame, err error) {
	for f.data == nil {
		kind, err := p.readBlock()
		if err != nil {
			return f, err
		}
		if _, matters := leastBlocks[kind]; matters {
			if f, err = p.decode(kind); errors.Is(err, io.ErrUnexpectedEOF) {
				return f, problem.Malformed.Withf("the capture is damaged: a length reaches past its block")
			} else if err != nil {
				return f, err
			}
		}
		p.sound = p.read
	}
	return f, nil
}

// readBlock leaves a block in p.block, unless it is one to pass over.
func (p *pcapng) readBlock() (kind uint32, err error) {
	p.block.Reset()
	if _, err := io.CopyN(&p.block, p.tape, leastBlock); err != nil {
		return 0, err
	}
	head := p.block.Bytes()
	if kind = p.order.Uint32(head); kind == blockSection {
		if p.order = byteOrder(head); p.order == nil {
			return 0, errors.New("a section has no byte order")
		}
	}
	size := p.order.Uint32(head[4:])
	least, matters := leastBlocks[kind]
	switch {
	case size < max(least, leastBlock) || size%4 != 0:
		return 0, errors.New("a block has an impossible length")
	case matters && size > maxBlock:
		return 0, problem.TooLarge.Withf("a block claims %d bytes, over the limit of %d MiB", size, maxBlock>>20)
	}
	rest := int64(size) - leastBlock
	if !matters && rest > 4 {
		if _, err := io.CopyN(io.Discard, p.tape, rest-4); err != nil {
			return 0, err
		}
		rest = 4
	}
	if _, err := io.CopyN(&p.block, p.tape, rest); err != nil {
		return 0, err
	}
	if p.order.Uint32(p.block.Bytes()[p.block.Len()-4:]) != size {
		return 0, errors.New("the two lengths of a block differ")
	}
	return kind, nil
}

// decode returns a frame without data for a block that holds none.
func (p *pcapng) decode(kind uint32) (f frame, err error) {
	block := p.block.Bytes()
	switch kind {
	case blockSection:
		p.reader, err = pcapgo.NewNgReader(&p.block, pcapgo.NgReaderOptions{WantMixedLinkType: true})
		return f, err
	case blockInterface:
		if p.reader.NInterfaces() == maxInterfaces {
			return f, problem.TooLarge.Withf("the capture has more than %d interfaces", maxInterfaces)
		}
		p.respellWholeSeconds(block)
		// The reader notes the interface on its way to a frame, and finds none.
		if _, _, err = p.reader.ReadPacketData(); errors.Is(err, io.EOF) {
			err = nil
		}
		return f, err
	}
	if err := p.checkFrame(kind, block); err != nil {
		return f, err
	}
	if f.data, f.CaptureInfo, err = p.reader.ReadPacketData(); err != nil {
		return f, err
	}
	from, err := p.reader.Interface(f.InterfaceIndex)
	f.link = from.LinkType
	if resolution := from.TimestampResolution; resolution.Binary() && kind != blockSimple {
		// gopacket rounds the length of such a tick, and is then off by up to 70 ms.
		ticks, exponent := uint64(p.order.Uint32(block[12:]))<<32|uint64(p.order.Uint32(block[16:])), resolution.Exponent()
		nanoseconds, _ := bits.Mul64(ticks<<(64-exponent), uint64(time.Second))
		f.Timestamp = time.Unix(int64(ticks>>exponent+from.TimestampOffset), int64(nanoseconds)).UTC()
	}
	return f, err
}

// respellWholeSeconds changes an interface's resolution of 10^0 seconds to the equal 2^0.
// gopacket takes the first for a missing option, and then counts microseconds.
func (p *pcapng) respellWholeSeconds(block []byte) {
	const (
		optionResolution = 9
		optionHeader     = 4
		binaryResolution = 0x80
	)
	// The options lie between the interface's 16 fixed bytes and the block's closing length.
	options := block[16 : len(block)-4]
	for len(options) > optionHeader {
		code := p.order.Uint16(options)
		length := int(p.order.Uint16(options[2:]))
		if code == optionResolution && length == 1 && options[optionHeader] == 0 {
			options[optionHeader] = binaryResolution
		}
		padded := (length + 3) / 4 * 4
		options = options[min(optionHeader+padded, len(options)):]
	}
}

// checkFrame bounds the numbers that gopacket would allocate by, or index with.
func (p *pcapng) checkFrame(kind uint32, block []byte) error {
	var index, size uint32
	switch kind {
	case blockSimple:
		size = p.order.Uint32(block[8:])
		if first, err := p.reader.Interface(0); err == nil && first.SnapLength != 0 {
			size = min(size, first.SnapLength)
		}
	case blockObsolete:
		index, size = uint32(p.order.Uint16(block[8:])), p.order.Uint32(block[20:])
	default:
		index, size = p.order.Uint32(block[8:]), p.order.Uint32(block[20:])
	}
	switch {
	case index >= uint32(p.reader.NInterfaces()):
		return errors.New("a frame is from an interface that the file does not describe")
	case size > uint32(len(block))-leastBlocks[kind]:
		return io.ErrUnexpectedEOF
	case size > maxFrame:
		return frameTooLarge(size)
	}
	return nil
}
