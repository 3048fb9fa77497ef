package stack

import (
	"bytes"
	"encoding/json"
	"fmt"
	"sync/atomic"

	"gopkg.in/natefinch/lumberjack.v2"
)

// An authority's log is a file of logMiB at most, and so many earlier ones.
const logMiB, earlierLogs = 10, 3

// log takes what an authority's replicas write.
type log struct {
	file    *lumberjack.Logger
	trouble func(error)
	// startFailure is why the last replica that could not start gave up. A full disk keeps that out of the file.
	startFailure atomic.Pointer[string]
}

func newLog(path string, trouble func(error)) *log {
	l := &log{file: &lumberjack.Logger{Filename: path, MaxSize: logMiB, MaxBackups: earlierLogs}, trouble: trouble}
	_, _ = l.Write(nil)
	return l
}

// Write never fails, since a replica whose output broke would end.
func (l *log) Write(p []byte) (int, error) {
	_, _ = l.file.Write(p)
	for line := range bytes.Lines(p) {
		var entry struct{ Severity, Message, Authority, Error string }
		if json.Unmarshal(line, &entry) != nil || entry.Severity != "ERROR" {
			continue
		}
		if entry.Message == "cannot start" {
			l.startFailure.Store(&entry.Error)
		}
		if entry.Authority != "" {
			l.trouble(fmt.Errorf("%s: %.300q", entry.Authority, entry.Error))
		}
	}
	return len(p), nil
}

// explainExit returns the error for a replica that has exited before it was ready.
func (l *log) explainExit() error {
	if cause := l.startFailure.Swap(nil); cause != nil {
		return fmt.Errorf("a replica exited: %.500q", *cause)
	}
	return fmt.Errorf("a replica exited: see %s", l.file.Filename)
}
