package scale

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"os"
	"time"

	"github.com/fairlease/fairlease/bench/internal/rig"
)

// tableJob goes to a child process, and comes back filled in.
type tableJob struct {
	Table   *Table
	Options Options
	Timeout time.Duration
	Fault   string
}

// measureApart gives the table a process of its own, with a clean heap.
func (t *Table) measureApart(timeout time.Duration, o Options) error {
	job := tableJob{Table: t, Options: o, Timeout: timeout}
	self, selfErr := os.Executable()
	in, err := json.Marshal(job)
	if err := errors.Join(selfErr, err); err != nil {
		return err
	}
	cmd := rig.Command(self, "table")
	cmd.Stdin, cmd.Stderr = bytes.NewReader(in), os.Stderr
	out, err := cmd.Output()
	if err == nil {
		err = json.Unmarshal(out, &job)
	}
	if err == nil && job.Fault != "" {
		err = errors.New(job.Fault)
	}
	return err
}

// MeasureTable is the child process of [Memory].
func MeasureTable(in io.Reader, out io.Writer) error {
	job := tableJob{Table: &Table{}}
	if err := json.NewDecoder(in).Decode(&job); err != nil {
		return err
	}
	server, err := rig.StartRedis(job.Timeout)
	if err != nil {
		return err
	}
	defer server.Stop()
	if err := job.Table.measure(server, job.Options); err != nil {
		job.Fault = err.Error()
	}
	return json.NewEncoder(out).Encode(job)
}
