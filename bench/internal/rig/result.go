package rig

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"strings"
	"time"
)

// Result is the content of a result file. Durations are in nanoseconds.
type Result[T any] struct {
	Machine Machine
	Command string
	// Fault says which assertion failed, if any did. Data may then be partial.
	Fault string `json:",omitempty"`
	Data  T
}

// Machine says where, when and with what a result was measured.
type Machine struct {
	At                 time.Time
	CPU, Memory        string
	Cores              int
	OS, Go, Redis      string
	Revision           string
	LoadAverageAtStart string
	Modules            map[string]string
}

var peerModules = []string{
	"github.com/go-redis/redis_rate/v10", "github.com/gubernator-io/gubernator/v2",
	"github.com/redis/go-redis/v9", "golang.org/x/time",
}

func describe(r *Redis) Machine {
	load, _, _ := strings.Cut(procField("loadavg", ""), " ")
	m := Machine{
		At: time.Now().UTC().Truncate(time.Second), Cores: runtime.NumCPU(),
		CPU: procField("cpuinfo", "model name"), Memory: procField("meminfo", "MemTotal"),
		OS: runtime.GOOS + "/" + runtime.GOARCH, Go: runtime.Version(), Redis: r.Version,
		Revision: "unknown", LoadAverageAtStart: load, Modules: map[string]string{},
	}
	if out, err := Command("git", "describe", "--always", "--dirty").Output(); err == nil {
		m.Revision = strings.TrimSpace(string(out))
	}
	if build, ok := debug.ReadBuildInfo(); ok {
		for _, dep := range build.Deps {
			for _, path := range peerModules {
				if dep.Path == path {
					m.Modules[path] = dep.Version
				}
			}
		}
	}
	return m
}

// procField returns the rest of the first line of a file in /proc that starts with name.
func procField(file, name string) string {
	text, _ := os.ReadFile("/proc/" + file) // only Linux has it
	for line := range strings.Lines(string(text)) {
		if rest, ok := strings.CutPrefix(line, name); ok {
			return strings.Trim(rest, " \t:\n")
		}
	}
	return "unknown"
}

// Record runs a measurement on a new Redis server, and writes name.json in dir.
// A failed measurement is written too, with its fault, and then returned.
func Record[T any](dir, name string, timeout time.Duration, measure func(*Redis) (T, error)) error {
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return err
	}
	server, err := StartRedis(timeout)
	if err != nil {
		return err
	}
	defer server.Stop()

	result := Result[T]{Machine: describe(server), Command: "bench " + strings.Join(os.Args[1:], " ")}
	var fault error
	if result.Data, fault = measure(server); fault != nil {
		result.Fault = fault.Error()
		fault = fmt.Errorf("%s: %w", name, fault)
	}
	text, err := json.MarshalIndent(result, "", " ")
	if err == nil {
		err = os.WriteFile(filepath.Join(dir, name+".json"), append(text, '\n'), 0o644)
	}
	return errors.Join(fault, err)
}

// Load reads what [Record] wrote.
func Load[T any](dir, name string) (result Result[T], err error) {
	path := filepath.Join(dir, name+".json")
	text, err := os.ReadFile(path)
	if err != nil {
		return result, err
	}
	if err := json.Unmarshal(text, &result); err != nil {
		return result, fmt.Errorf("%s: %w", path, err)
	}
	return result, nil
}
