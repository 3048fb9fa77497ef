package capture

import (
	"io"
	"time"
)

const (
	readSize = 64 << 10
	// silence is how long a pipe must be still before what it gave counts as all for now.
	silence = 250 * time.Millisecond
)

// A source is an input that tells when it falls silent. Text does not say
// whether a dump has another line, or a file another item.
type source struct {
	r    io.Reader
	live bool
	// idle runs inside Read, on the caller's goroutine, and reports whether to go on.
	idle func() bool
	err  error
}

func newSource(r io.Reader) *source {
	s := &source{r: r, live: true}
	// What can seek is all there, and must read the same on a slow disk.
	if seeker, ok := r.(io.Seeker); ok {
		_, err := seeker.Seek(0, io.SeekCurrent)
		s.live = err != nil
	}
	return s
}

// Read repeats its first error, which a terminal would not.
func (s *source) Read(p []byte) (n int, err error) {
	switch {
	case s.err != nil:
	case s.live && s.idle != nil:
		n, s.err = s.await(p)
	default:
		n, s.err = s.r.Read(p)
	}
	return n, s.err
}

// await may leave p to a pending read, since no reader above it is used again after an error.
func (s *source) await(p []byte) (int, error) {
	type result struct {
		n   int
		err error
	}
	arrived := make(chan result, 1)
	go func() {
		n, err := s.r.Read(p)
		arrived <- result{n, err}
	}()
	select {
	case r := <-arrived:
		return r.n, r.err
	case <-time.After(silence):
	}
	if !s.idle() {
		return 0, io.ErrClosedPipe
	}
	r := <-arrived
	return r.n, r.err
}
