package capture

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math/bits"
	"slices"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"github.com/vpkiaas/vpki/shared/problem"
)

type frame struct {
	gopacket.CaptureInfo
	link layers.LinkType
	data []byte
}

// A tape is a capture's bytes, and how far they have been read.
type tape struct {
	r    io.Reader
	read int64
	// sound is where the last whole header, frame or block ends.
	sound int64
	err   error
}

func (t *tape) Read(p []byte) (int, error) {
	n, err := t.r.Read(p)
	t.read += int64(n)
	if n == 0 {
		t.err = err
	}
	return n, err
}

// readFrames puts the frames of a capture, which open's result gives in turn.
func readFrames(r io.Reader, open func(*tape) func() (frame, error), out *sink) error {
	t := &tape{r: r}
	next := open(t)
	out.several = true
	for count := 0; !out.done; count++ {
		f, err := next()
		if err == nil {
			item := f.item()
			item.Place = fmt.Sprint("frame ", count+1)
			out.put(item)
			continue
		}
		after := fmt.Sprint("after frame ", count)
		if count == 0 {
			after = "before its first frame"
		}
		ended := errors.Is(t.err, io.EOF) || errors.Is(t.err, io.ErrUnexpectedEOF)
		switch clean := errors.Is(t.err, io.EOF) && t.read == t.sound; {
		case clean && count == 0:
			return problem.Malformed.Withf("the capture is empty: it has no frame")
		case clean:
			return nil
		case ended && (errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF)):
			return problem.Truncated.Withf("the capture is truncated: it stops at byte %d, %s", t.read, after)
		case problem.CodeOf(err) == "" && (t.err == nil || ended):
			err = problem.Malformed.Withf("the capture is damaged: %.200q", err)
		}
		return stopped(fmt.Sprintf("at byte %d, %s", t.sound, after), err)
	}
	return nil
}

func (f frame) item() Item {
	item := frameItem(f.link, f.data)
	if f.CaptureLength < f.Length && !item.Foreign {
		item = Item{Err: problem.Truncated.Withf("the capture's snap length cut the frame to %d of its %d bytes", f.CaptureLength, f.Length)}
	}
	if year := f.Timestamp.Year(); year >= 1 && year <= 9999 {
		item.Time = f.Timestamp
	} else if !item.Foreign {
		item = Item{Err: problem.Malformed.Withf("the frame's timestamp is in the year %d", year)}
	}
	return item
}

func isPcap(head []byte) bool {
	const microseconds, nanoseconds = 0xa1b2c3d4, 0xa1b23c4d
	if len(head) < 4 {
		return false
	}
	magic := binary.BigEndian.Uint32(head)
	return slices.ContainsFunc([]uint32{magic, bits.ReverseBytes32(magic)}, func(m uint32) bool { return m == microseconds || m == nanoseconds })
}

func nextOfPcap(t *tape) func() (frame, error) {
	const fileHeader, frameHeader = 24, 16
	reader, err := pcapgo.NewReader(t)
	if err != nil {
		return func() (frame, error) { return frame{}, err }
	}
	// The reader would allocate as much as the file's header allows.
	reader.SetSnaplen(maxFrame)
	t.sound = fileHeader
	return func() (frame, error) {
		data, info, err := reader.ReadPacketData()
		if uint32(info.CaptureLength) > maxFrame {
			return frame{}, frameTooLarge(uint32(info.CaptureLength))
		}
		if err == nil {
			t.sound += int64(frameHeader + len(data))
		}
		return frame{info, reader.LinkType(), data}, err
	}
}

func frameTooLarge(size uint32) error {
	return problem.TooLarge.Withf("a frame claims %d bytes, over the limit of %d KiB", size, maxFrame>>10)
}
