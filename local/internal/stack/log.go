package stack

import (
	"bytes"
	"encoding/json"
	"fmt"

	"gopkg.in/natefinch/lumberjack.v2"
)

// An authority's log is a file of logMiB at most, and so many earlier ones.
const logMiB, earlierLogs = 10, 3

// log takes what an authority's replicas write.
type log struct {
	file    *lumberjack.Logger
	trouble func(error)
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
		var entry struct{ Severity, Authority, Error string }
		if json.Unmarshal(line, &entry) == nil && entry.Severity == "ERROR" && entry.Authority != "" {
			l.trouble(fmt.Errorf("%s: %.300q", entry.Authority, entry.Error))
		}
	}
	return len(p), nil
}
