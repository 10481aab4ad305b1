package e2e

import (
	"os"
	"path/filepath"
	"regexp"
	"testing"

	"go.yaml.in/yaml/v3"

	"github.com/fairlease/fairlease/internal/dev/testenv"
)

// TestTheComposeFilesSettings runs its nodes as processes, with only the paths,
// hosts and secrets replaced.
func TestTheComposeFilesSettings(t *testing.T) {
	text, err := os.ReadFile("../../../deploy/compose.yaml")
	check(t, err)
	var compose struct {
		Services map[string]struct{ Environment map[string]string }
	}
	check(t, yaml.Unmarshal(regexp.MustCompile(`\$\{.*?\}`).ReplaceAll(text, []byte(secret)), &compose))
	config, err := filepath.Abs("../../../deploy/config")
	check(t, err)
	postgres, redis := testenv.Postgres(t), testenv.Redis(t)
	places := map[string]map[string]string{
		"FAIRLEASE_CONFIG":   {"/etc/fairlease": config},
		"FAIRLEASE_REDIS":    {"redis:6379": redis.Addr},
		"FAIRLEASE_POSTGRES": {"//fairlease:": "//postgres:", "postgres:5432/fairlease": postgres.Addr + "/postgres"},
	}

	var nodes []*Node
	for _, name := range []string{"node1", "node2", "node3"} {
		cmd := ServeCommand()
		for variable, value := range compose.Services[name].Environment {
			cmd.Env = append(cmd.Env, variable+"="+relocate(t, value, places[variable]))
		}
		nodes = append(nodes, cmd.Start(t).Listening())
	}
	request := admitRequest("acme", "api_calls", 1)
	request.Token = secret
	for _, n := range nodes {
		n.AwaitMetric("fairlease_nodes", 3)
		wantStatus(t, n.Do(request), 200)
	}
	wantText(t, output(t, "status", "--url", nodes[0].Addr, "--admin-token", secret), "database ok")
	wantHealthy(t, nodes...)
}
