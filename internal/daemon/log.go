package daemon

import (
	"context"
	"fmt"
	"io"
	"log/slog"
)

// LogFormat is how log records are written.
type LogFormat string

// The formats of a log.
const (
	TextLog LogFormat = "text"
	JSONLog LogFormat = "json"
)

// NewLogger returns a logger that writes records of at least level to w.
func NewLogger(w io.Writer, format LogFormat, level slog.Level) *slog.Logger {
	options := &slog.HandlerOptions{Level: level}
	if format == JSONLog {
		return slog.New(slog.NewJSONHandler(w, options))
	}
	return slog.New(slog.NewTextHandler(w, options))
}

// RedisLog takes go-redis's messages down to debug level. go-redis reports
// every failed dial, where the gate reports an outage once.
type RedisLog struct {
	Logger *slog.Logger
}

// Printf implements go-redis's logging interface.
func (l RedisLog) Printf(ctx context.Context, format string, args ...any) {
	if l.Logger.Enabled(ctx, slog.LevelDebug) {
		l.Logger.DebugContext(ctx, "go-redis", "message", fmt.Sprintf(format, args...))
	}
}
