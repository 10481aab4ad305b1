// Command fairlease is multi-tenant admission control as a daemon.
// docs/configuration.md describes its commands and flags.
package main

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"regexp"
	"strings"
	"syscall"
	_ "time/tzdata" // time zones must work in an image that has no zoneinfo

	"github.com/alecthomas/kong"

	"github.com/fairlease/fairlease/internal/adapter/httpwire"
	"github.com/fairlease/fairlease/internal/cli/table"
	"github.com/fairlease/fairlease/internal/daemon/redisdial"
)

const (
	exitFailure = 1
	exitUsage   = 2
	// exitSignal plus a signal's number is how shells report death by it.
	exitSignal = 128
)

type commands struct {
	Serve   serveCommand   `cmd:"" help:"Run a node." environment:""`
	Demo    demoCommand    `cmd:"" help:"Watch three nodes hold a noisy tenant to its limit, through a Redis outage."`
	Check   checkCommand   `cmd:"" help:"Validate a policy file and print the effective policy."`
	Status  statusCommand  `cmd:"" help:"Show the state of a node, and list the others."`
	Tenant  tenantCommand  `cmd:"" help:"See and change tenants, their limits and their tokens."`
	Usage   usageCommand   `cmd:"" help:"Report what tenants were admitted and refused."`
	Audit   auditCommand   `cmd:"" help:"Check the audit trail."`
	Load    loadCommand    `cmd:"" help:"Offer load to running nodes, and check their answers."`
	Version versionCommand `cmd:"" help:"Print the version."`
}

func newParser(options ...kong.Option) *kong.Kong {
	return kong.Must(new(commands), append(options,
		kong.Name("fairlease"),
		kong.Description("Keeps one tenant from hurting the others, across all replicas of a service."),
		kong.Vars{"tenant_header": httpwire.DefaultTenantHeader, "listen": defaultListen, "data_dir": defaultDataDir},
	)...)
}

func main() {
	env := newEnvironment(os.Getenv)
	parser := newParser(kong.Resolvers(kong.ResolverFunc(env.resolve)), kong.BindTo(untilSignal(), (*context.Context)(nil)))
	args := os.Args[1:]
	if len(args) == 0 {
		args = []string{"--help"}
	}

	command, err := parser.Parse(args)
	if err != nil {
		// The parser quotes arguments that it does not understand.
		message := redisURL.ReplaceAllStringFunc(err.Error(), redisdial.Redact)
		message = otherSecret.ReplaceAllString(message, "[redacted]")
		exit(exitUsage, env.attribute(message)+"\nSee fairlease --help.")
	}
	if err := command.Run(); err != nil {
		exit(exitFailure, env.attribute(err.Error()))
	}
}

var (
	redisURL    = regexp.MustCompile(`rediss?://[^\s"]+`)
	otherSecret = regexp.MustCompile(`(postgres(ql)?://|password=|flt_)[^\s"]+`)
)

func exit(status int, message string) {
	lines := strings.Split(message, "\n")
	for i, line := range lines {
		lines[i] = table.Harmless(line)
	}
	fmt.Fprintln(os.Stderr, "fairlease:", strings.Join(lines, "\n  "))
	os.Exit(status)
}

// untilSignal returns a context that the first SIGINT or SIGTERM ends. A second
// one ends the process.
func untilSignal() context.Context {
	ctx, cancel := context.WithCancel(context.Background())
	signals := make(chan os.Signal, 2)
	signal.Notify(signals, syscall.SIGINT, syscall.SIGTERM)
	go func() {
		<-signals
		cancel()
		second := (<-signals).(syscall.Signal)
		exit(exitSignal+int(second), "stopped at once by a second signal")
	}()
	return ctx
}
