package e2e

import (
	"encoding/json"
	"net/http"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/fairlease/fairlease/internal/dev/testenv"
	"github.com/fairlease/fairlease/policy"
)

const secret = "hunter2"

func TestBadConfigurationStopsTheStart(t *testing.T) {
	taken := Serve(t).Addr
	withSecret := "redis://:" + secret + "@" + taken
	for _, c := range []struct{ arg, env, want string }{
		{arg: "--listen=8080", want: "--listen"},
		{arg: "--listen=" + taken, want: "--listen"},
		{arg: "--max-keys=0", want: "--max-keys"},
		{arg: "--redis-timeout=1h", want: "--redis-timeout"},
		{arg: "--redis-prefix={a}", want: "--redis-prefix"},
		{arg: "--redis-mode=cluster", want: "--redis: is not set"},
		{arg: "--tenant-header=a b", want: "--tenant-header"},
		{arg: "--results-per-sec=NaN", want: "--results-per-sec: "},
		{arg: "--config=absent.yaml", want: "absent.yaml"},
		{arg: "--config=" + WriteFile(t, "defaults: {rates: {calls: {limt: 1}}}"), want: "limt"},
		{arg: withSecret, want: "unexpected argument"},
		{env: "FAIRLEASE_REDIS=" + withSecret + "/x", want: "FAIRLEASE_REDIS"},
		{env: "FAIRLEASE_MAX_KEYS=many", want: "FAIRLEASE_MAX_KEYS"},
		{env: "FAIRLEASE_ON_REDIS_FAILURE=open", want: "FAIRLEASE_ON_REDIS_FAILURE"},
		{env: "FAIRLEASE_TRUST_NETWORK=maybe", want: "FAIRLEASE_TRUST_NETWORK"},
		{env: "FAIRLEASE_LOG_LEVEL=loud", want: "FAIRLEASE_LOG_LEVEL"},
		{env: "FAIRLEASE_BURST_SECONDS=-1", want: "FAIRLEASE_BURST_SECONDS"},
	} {
		t.Run(c.want, func(t *testing.T) {
			cmd := ServeCommand(c.arg)
			if c.arg == "" {
				cmd = ServeCommand()
				cmd.Env = append(cmd.Env, c.env)
			}
			p := cmd.Start(t)
			if status, log := p.Wait(), p.Stderr(); status == 0 || !strings.Contains(log, c.want) || strings.Contains(log, secret) {
				t.Errorf("exit status %d; want a failure that names %q and no password", status, c.want)
			}
		})
	}
}

const layeredPolicy = `
defaults: {results_per_sec: 1, flow_events_per_sec: 1, ingest_bytes_per_sec: 1, device_metrics_per_sec: 0}
tenants: {acme: {results_per_sec: 4}}
`

func TestFlagBeatsEnvironmentBeatsFile(t *testing.T) {
	cmd := ServeCommand("--results-per-sec=3", "--max-keys=10")
	cmd.Env = append(cmd.Env,
		"FAIRLEASE_CONFIG="+WriteFile(t, layeredPolicy),
		"FAIRLEASE_RESULTS_PER_SEC=2", "FAIRLEASE_FLOW_EVENTS_PER_SEC=2",
		"FAIRLEASE_INGEST_BYTES_PER_SEC=", "FAIRLEASE_REDIS_MODE=", // empty is unset
		"FAIRLEASE_MAX_KEYS=overridden", "FAIRLEASE_TRUST_NETWORK=false",
	)
	n := cmd.Start(t).Listening()
	for _, c := range []struct {
		tenant, meter string
		want          policy.Amount
	}{
		{"acme", policy.ResultsIngested, 4},
		{"other", policy.ResultsIngested, 3},
		{"other", policy.FlowEvents, 2},
		{"other", policy.IngestBytes, 1},
		{"other", policy.DeviceMetrics, policy.Unlimited},
	} {
		if got := n.Fairness(c.tenant).Policy.Rates[c.meter].Limit; got != c.want {
			t.Errorf("%s of %s is %v, want %v", c.meter, c.tenant, got, c.want)
		}
	}
}

func TestStartsWithoutRedisAndLogsNoPassword(t *testing.T) {
	redis := testenv.Redis(t)
	redis.Kill()
	n := Serve(t, "--redis=redis://app:"+secret+"@"+redis.Addr, "--log-level=debug", "--log-format=json")
	n.AwaitMetric("fairlease_degraded", 1)
	if resp := n.Admit("acme", meter, 1); resp.Status != http.StatusOK {
		t.Errorf("got %d %s", resp.Status, resp.Body)
	}
	n.Stop()
	for line := range strings.Lines(n.Stderr()) {
		if !json.Valid([]byte(line)) || strings.Contains(line, secret) {
			t.Errorf("want JSON without the password: %s", line)
		}
	}
}

func output(t *testing.T, args ...string) string {
	t.Helper()
	p := Command{Args: args}.Start(t)
	if status := p.Wait(); status != 0 {
		t.Fatalf("exit status %d", status)
	}
	if left, err := os.ReadDir(p.Dir); err != nil || len(left) > 0 {
		t.Errorf("left behind: %v, %v", left, err)
	}
	return p.Stdout()
}

func TestCheck(t *testing.T) {
	path := WriteFile(t, layeredPolicy)
	for _, format := range []string{"--json=false", "--json"} {
		text := output(t, "check", path, format, "--burst-seconds=5")
		file, err := policy.Parse([]byte(text))
		check(t, err)
		if acme := file.Tenants["acme"].Rates; acme[meter].Burst != 20 || acme[policy.FlowEvents].Limit != 1 || json.Valid([]byte(text)) != (format == "--json") {
			t.Errorf("check %s printed:\n%s", format, text)
		}
		if again := output(t, "check", WriteFile(t, text), format); again != text {
			t.Errorf("the output, checked again, became:\n%s", again)
		}
	}

	bad := Command{Args: []string{"check", WriteFile(t, "defaults: {weight: -1}")}}.Start(t)
	if status := bad.Wait(); status != 1 || !strings.Contains(bad.Stderr(), "defaults.weight") || bad.Stdout() != "" {
		t.Errorf("exit status %d, output %q", status, bad.Stdout())
	}
}

func TestVersion(t *testing.T) {
	if got := output(t, "version"); !regexp.MustCompile(`^fairlease \S+ go\S+ \w+/\w+\n$`).MatchString(got) {
		t.Errorf("got %q", got)
	}
}

func TestDemo(t *testing.T) {
	testenv.EachRedis(t, func(t *testing.T, addr string) {
		args := []string{"demo", "--duration=6s"}
		if strings.HasSuffix(t.Name(), "redis-server") {
			args = append(args, "--redis", addr)
		}
		got := output(t, args...)
		for _, want := range []string{"all sharing", "3 of 3 alone", "== Redis back ==", "reports exactly these totals"} {
			if !strings.Contains(got, want) || strings.Contains(got, "\x1b") {
				t.Errorf("want plain text with %q, got:\n%s", want, got)
			}
		}
	})
}
