package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/fairlease/fairlease/internal/cli/client"
	"github.com/fairlease/fairlease/internal/cli/load"
)

// loadCommand ignores FAIRLEASE_URL, so that it never finds a production node by accident.
type loadCommand struct {
	Dimension string        `arg:"" help:"A meter to spend, or a surface to take permits on."`
	URL       []string      `default:"http://${listen}" help:"Nodes to call in turn, separated by commas."`
	Tenant    string        `required:"" help:"Tenant that is charged for the load."`
	Token     string        `env:"LOAD_TOKEN" help:"Bearer token that reaches the tenant."`
	Rate      float64       `default:"100" help:"Requests a second, over all nodes."`
	Ramp      time.Duration `default:"5s" help:"How long the rate rises from zero."`
	Duration  time.Duration `default:"30s" help:"How long the full rate lasts, after the ramp."`
	Units     int64         `default:"1" help:"Cost of a request, or size of a permit."`
	Hold      time.Duration `default:"100ms" help:"How long each permit is held."`
	MaxWait   time.Duration `default:"0s" help:"How long a permit may wait in the queue."`
}

func (c *loadCommand) Run(ctx context.Context) error {
	cfg := load.Config{
		Tenant: c.Tenant, Token: c.Token, Dimension: c.Dimension, Units: c.Units,
		Rate: c.Rate, Ramp: c.Ramp, Duration: c.Duration, Hold: c.Hold, MaxWait: c.MaxWait,
		Progress: func(r load.Report) { fmt.Fprintln(os.Stderr, r) },
	}
	for _, text := range c.URL {
		node, err := client.ParseURL(text)
		if err != nil {
			return blame("--url", err)
		}
		cfg.Nodes = append(cfg.Nodes, node)
	}
	report, err := load.Run(ctx, cfg)
	if err != nil {
		return err
	}
	return errors.Join(report.Write(os.Stdout), report.Err())
}
