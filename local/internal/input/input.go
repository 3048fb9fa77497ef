// Package input reads what a user names: a file, a pipe or standard input. A signal
// ends any wait, and nothing is held without a limit.
package input

import (
	"context"
	"fmt"
	"io"
	"os"
)

// The limits of what is read whole. docs/local.md states them.
const (
	// Key is for a key, a voucher, and a folder's own small files.
	Key = 64 << 10
	// Text is for a plan, a profile, an offer, root certificates and figures.
	Text = 1 << 20
	// Ceremony is for a root's state.
	Ceremony = 16 << 20
)

// Stdin is the name of standard input.
const Stdin = "-"

// Open opens a file, or standard input. The caller bounds what it reads. What can seek
// comes as an io.Seeker.
func Open(ctx context.Context, path string) (io.ReadCloser, error) {
	if path == Stdin {
		return Stream(ctx, os.Stdin), nil
	}
	switch info, err := os.Stat(path); {
	case err == nil && info.IsDir():
		return nil, fmt.Errorf("%s is a folder, not a file", path)
	case err == nil && !info.Mode().IsRegular():
		return piped(ctx, func() (io.ReadCloser, error) { return os.Open(path) }), nil
	}
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	return regular{f, ctx, f.Close}, nil
}

// Stream is Open for what is open already, and stays so.
func Stream(ctx context.Context, r io.Reader) io.ReadCloser {
	seeker, isRegular := r.(io.ReadSeeker)
	if f, isFile := r.(*os.File); isFile {
		info, err := f.Stat()
		isRegular = err == nil && info.Mode().IsRegular()
	}
	if isRegular {
		return regular{seeker, ctx, func() error { return nil }}
	}
	return piped(ctx, func() (io.ReadCloser, error) { return io.NopCloser(r), nil })
}

// piped reads in a goroutine that nobody waits for, since a pipe can block for good,
// even in being opened.
func piped(ctx context.Context, open func() (io.ReadCloser, error)) io.ReadCloser {
	r, w := io.Pipe()
	stop := context.AfterFunc(ctx, func() { w.CloseWithError(context.Cause(ctx)) })
	go func() {
		defer stop()
		source, err := open()
		if err == nil {
			defer source.Close()
			_, err = io.Copy(w, source)
		}
		w.CloseWithError(err)
	}()
	return r
}

// regular is a file whose reads never block, but may go on for long.
type regular struct {
	io.ReadSeeker
	ctx   context.Context
	close func() error
}

func (r regular) Close() error { return r.close() }

func (r regular) Read(p []byte) (int, error) {
	if err := context.Cause(r.ctx); err != nil {
		return 0, err
	}
	return r.ReadSeeker.Read(p)
}

// Read returns all of a file, or of standard input, unless it has more than limit bytes.
func Read(ctx context.Context, path string, limit int64) ([]byte, error) {
	f, err := Open(ctx, path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	return io.ReadAll(Limit(f, Name(path), limit))
}

// Name is what errors call a file.
func Name(path string) string {
	if path == Stdin {
		return "standard input"
	}
	return path
}

// Own is Read for a file that this program has written, which is no pipe.
func Own(path string, limit int64) ([]byte, error) {
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return nil, fmt.Errorf("%s is not a regular file", path)
	}
	return Read(context.Background(), path, limit)
}

// Limit returns a reader that fails after so many bytes, with an error about the name.
func Limit(r io.Reader, name string, limit int64) io.Reader { return &limited{r, name, limit, limit} }

type limited struct {
	r           io.Reader
	name        string
	limit, left int64
}

func (l *limited) Read(p []byte) (int, error) {
	n, err := l.r.Read(p[:min(int64(len(p)), l.left+1)])
	if l.left -= int64(n); l.left >= 0 {
		return n, err
	}
	size, unit := l.limit>>10, "KiB"
	if size >= 1<<10 {
		size, unit = size>>10, "MiB"
	}
	return 0, fmt.Errorf("%s has more than %d %s, which is the limit", l.name, size, unit)
}
