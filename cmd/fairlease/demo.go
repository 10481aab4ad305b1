package main

import (
	"context"
	"log/slog"
	"os"
	"time"

	"github.com/redis/go-redis/v9"
	"golang.org/x/term"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/internal/cli/demo"
	"github.com/fairlease/fairlease/internal/daemon"
)

type demoCommand struct {
	Duration       time.Duration         `default:"20s" help:"How long to run."`
	KeepRunning    bool                  `help:"Run until interrupted, and cut Redis only from the console's switch."`
	Redis          string                `placeholder:"URL" help:"Use this Redis server, not an embedded one. Only the demo's own link to it is cut."`
	OnRedisFailure fairlease.FailureMode `default:"defaults" enum:"defaults,share,closed" help:"What the nodes enforce during the cut: one of ${enum}."`
}

func (c *demoCommand) Run(ctx context.Context) error {
	if err := within(c.Duration, demo.MinDuration, demo.MaxDuration); err != nil {
		return blame("--duration", err)
	}
	redis.SetLogger(daemon.RedisLog{Logger: slog.New(slog.DiscardHandler)})
	width, height, err := term.GetSize(int(os.Stdout.Fd()))
	return demo.Run(ctx, demo.Config{
		Duration:       c.Duration,
		KeepRunning:    c.KeepRunning,
		RedisURL:       c.Redis,
		OnRedisFailure: c.OnRedisFailure,
		Output:         os.Stdout,
		Redraw:         err == nil && width >= demo.Width && height >= demo.Height && os.Getenv("TERM") != "dumb",
	})
}
