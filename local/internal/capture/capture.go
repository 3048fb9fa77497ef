// Package capture reads V2X messages as people hold them: in binary, as lines
// of hex or base64, in PEM, dumps and source code, behind network headers, and
// in pcap and pcapng files.
//
// Captures and text are streamed. A frame has at most 256 KiB, and a block of
// pcapng that is not passed over 1 MiB. A line, an item of several lines and a
// file that is read whole have at most 32 MiB. The "*" lines of one dump stand
// for at most 1 MiB.
package capture

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"iter"
	"time"

	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/transport"
)

const (
	maxWhole      = transport.MaxReplyBytes
	maxLines      = 1 << 20 // of one item
	maxRepeated   = 1 << 20
	maxFrame      = 256 << 10 // as in libpcap
	maxBlock      = 1 << 20
	maxInterfaces = 256 // in one section of pcapng
)

// Item is one message, or one other thing that a file holds.
type Item struct {
	// Data is without its encoding, its headers and its padding.
	Data []byte
	// Time is a frame's timestamp; zero outside a capture.
	Time time.Time
	// Place is such as "line 3", "frame 17", "PEM block 2" or "byte 300". It is
	// empty if the item is the whole file.
	Place string
	// Padding counts the bytes that were cut off after the message.
	Padding int
	// Err, a *problem.Error, says why this line or V2X frame holds no readable
	// item. Reading goes on.
	Err error
	// Foreign marks a frame that is no V2X traffic at all, to be counted and passed over.
	Foreign bool
}

// Read streams the items of a file. An error ends it, and says where. There is
// always an item or an error.
//
// When a pipe of text falls silent for a quarter of a second, what is whole is
// yielded as one item of several. If the caller stops then, one read of r stays
// pending. Nothing is yielded before 16 bytes, or the end, have come.
func Read(r io.Reader) iter.Seq2[Item, error] {
	return func(yield func(Item, error) bool) {
		out := &sink{yield: yield}
		out.end(read(newSource(r), out))
	}
}

func read(src *source, out *sink) error {
	in := bufio.NewReaderSize(src, readSize)
	if head, _ := in.Peek(3); bytes.Equal(head, []byte("\x1f\x8b\x08")) {
		unzipped, err := gzip.NewReader(in)
		if err != nil {
			return stopped("in the gzip header", err)
		}
		in = bufio.NewReaderSize(unzipped, readSize)
	}
	// An error comes again with the next read.
	switch head, _ := in.Peek(12); {
	case isPcap(head):
		return readFrames(in, nextOfPcap, out)
	case isPcapng(head):
		return readFrames(in, nextOfPcapng, out)
	}
	return readText(in, src, out)
}

// stopped says where an error ended the reading.
func stopped(where string, err error) error {
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return problem.Truncated.Withf("the file is truncated: it stops %s", where)
	}
	if p, ok := errors.AsType[*problem.Error](err); ok {
		return p.Code.Withf("%s: %s", where, p.Detail)
	}
	return fmt.Errorf("%s: %w", where, err)
}

// A sink holds the first item back until it is known whether it is the whole file.
type sink struct {
	yield         func(Item, error) bool
	first         *Item
	several, done bool
}

func (s *sink) put(item Item) {
	if !s.several && s.first == nil {
		s.first = new(item)
		return
	}
	s.release()
	s.done = s.done || !s.yield(item, nil)
}

// release gives up waiting for the file's end.
func (s *sink) release() {
	if first := s.first; first != nil {
		s.first, s.several = nil, true
		s.done = !s.yield(*first, nil)
	}
}

func (s *sink) end(err error) {
	switch {
	case err == nil && s.first != nil:
		s.first.Place, s.first.Foreign = "", false
	case err == nil && !s.several:
		err = problem.Malformed.Withf("the file is empty")
	}
	if s.release(); err != nil && !s.done {
		s.yield(Item{}, err)
	}
}
