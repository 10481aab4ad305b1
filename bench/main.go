// Command bench measures fairlease: beside its peers, at scale, and over time.
// It starts every server that it talks to, on loopback.
package main

import (
	"context"
	"errors"
	"log"
	"os"
	"time"

	"github.com/alecthomas/kong"
	"github.com/redis/go-redis/v9"

	"github.com/fairlease/fairlease/bench/internal/compare"
	"github.com/fairlease/fairlease/bench/internal/report"
	"github.com/fairlease/fairlease/bench/internal/rig"
	"github.com/fairlease/fairlease/bench/internal/scale"
	"github.com/fairlease/fairlease/bench/internal/soak"
)

type common struct {
	Out          string        `default:"results" help:"Folder for results, tables and charts."`
	RedisTimeout time.Duration `default:"500ms" help:"Deadline of a call to Redis, for every contender."`
}

// record measures, and then draws the report, also of a run that failed.
func record[O, T any](c *common, name string, o O, measure func(*rig.Redis, O) (T, error)) error {
	if c.RedisTimeout <= 0 {
		return errors.New("--redis-timeout must be positive")
	}
	err := rig.Record(c.Out, name, c.RedisTimeout, func(server *rig.Redis) (T, error) { return measure(server, o) })
	return errors.Join(err, report.Write(c.Out, c.Out))
}

type compareCommand struct{ compare.Options }

func (cmd compareCommand) Run(c *common) error { return record(c, "compare", cmd.Options, compare.Run) }

type scaleCommand struct {
	scale.Options
	Parts []string `default:"${parts}" enum:"${parts}" help:"Parts to run, of ${parts}."`
}

func (cmd scaleCommand) Run(c *common) (errs error) {
	for _, part := range cmd.Parts {
		var err error
		switch name := "scale-" + part; part {
		case "memory":
			err = record(c, name, cmd.Options, scale.Memory)
		case "stall":
			err = record(c, name, cmd.Options, scale.Stalls)
		case "redis":
			err = record(c, name, cmd.Options, scale.Fleets)
		case "admit":
			err = record(c, name, cmd.Options, scale.Admits)
		case "permits":
			err = record(c, name, cmd.Options, scale.BusyPermits)
		case "crowd":
			err = record(c, name, cmd.Options, scale.Crowds)
		case "neighbour":
			err = record(c, name, cmd.Options, scale.Neighbours)
		case "sizing":
			err = record(c, name, cmd.Options, scale.Size)
		case "fairness":
			err = record(c, name, cmd.Options, scale.Fairness)
		}
		errs = errors.Join(errs, err)
	}
	return errs
}

type soakCommand struct{ soak.Options }

func (cmd soakCommand) Run(c *common) error { return record(c, "soak", cmd.Options, soak.Run) }

type reportCommand struct {
	From string `default:"results" help:"Folder that holds the JSON results."`
}

func (cmd reportCommand) Run(c *common) error { return report.Write(cmd.From, c.Out) }

type workerCommand struct{}

func (workerCommand) Run() error { return scale.Work(os.Stdin, os.Stdout) }

type tableCommand struct{}

func (tableCommand) Run() error { return scale.MeasureTable(os.Stdin, os.Stdout) }

// quiet keeps go-redis from logging each failed dial of an outage.
type quiet struct{}

func (quiet) Printf(context.Context, string, ...any) {}

func main() {
	log.SetFlags(log.Ltime)
	redis.SetLogger(quiet{})
	var cli struct {
		Common  common         `embed:""`
		Compare compareCommand `cmd:"" help:"Measure cost, accuracy and outages beside other limiters."`
		Scale   scaleCommand   `cmd:"" help:"Measure Redis load, decisions, memory, permits and fairness with many tenants."`
		Soak    soakCommand    `cmd:"" help:"Churn tenants, and fail unless heap and goroutines stay flat."`
		Report  reportCommand  `cmd:"" help:"Draw tables and charts from earlier results."`
		Worker  workerCommand  `cmd:"" hidden:""`
		Table   tableCommand   `cmd:"" hidden:""`
	}
	ctx := kong.Parse(&cli, kong.Name("bench"), kong.Vars{
		"parts": "redis,admit,memory,permits,stall,crowd,neighbour,sizing,fairness",
		"cases": scale.AllCases,
	})
	ctx.FatalIfErrorf(ctx.Run(&cli.Common))
}
