package main

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"

	"github.com/fairlease/fairlease/internal/cli/client"
	"github.com/fairlease/fairlease/internal/cli/table"
	"github.com/fairlease/fairlease/internal/daemon/auth"
	"github.com/fairlease/fairlease/internal/store/sqlstore"
)

const defaultListen = "127.0.0.1:8080"

// remote holds the flags of the commands that call a node.
type remote struct {
	URL        string `group:"Node" environment:"" placeholder:"URL" help:"Address of a node (default: http://${listen})."`
	AdminToken string `group:"Node" environment:"" aliases:"token" placeholder:"TOKEN" help:"Bearer token. For a node on loopback, the default is the one in --data-dir."`
	DataDir    string `group:"Node" environment:"" default:"${data_dir}" help:"Data directory of the local node."`
	CAFile     string `group:"Node" environment:"" name:"ca-file" placeholder:"FILE" help:"PEM roots to trust for an https URL."`
	JSON       bool   `name:"json" help:"Print JSON instead of a table."`
}

func (r *remote) client() (*client.Client, error) {
	base, err := client.ParseURL(cmp.Or(r.URL, defaultListen))
	if err != nil {
		return nil, blame("--url", err)
	}
	token := r.AdminToken
	if token == "" {
		if !auth.IsLoopback(base.Hostname()) {
			return nil, errors.New("set --admin-token: the one in the data directory is sent only to loopback")
		}
		if token, err = auth.ReadAdminToken(r.DataDir); err != nil {
			return nil, fmt.Errorf("set --admin-token, or --data-dir to the node's: %w", err)
		}
	}
	c, err := client.New(base, token, r.CAFile)
	return c, blame("--ca-file", err)
}

func call[T any](ctx context.Context, r *remote, method, path string, body any) (answer T, err error) {
	c, err := r.client()
	if err != nil {
		return answer, err
	}
	return client.Call[T](ctx, c, method, path, body)
}

// show prints an answer as JSON, or as the table that fill makes of it.
func show[T any](r *remote, answer T, fill func(*table.Table, T)) error {
	if r.JSON {
		enc := json.NewEncoder(os.Stdout)
		enc.SetIndent("", "  ")
		return enc.Encode(answer)
	}
	var t table.Table
	fill(&t, answer)
	return t.Write(os.Stdout)
}

// showList is show for a whole list, whose JSON is that of a last page.
func showList[T any](r *remote, items []T, fill func(*table.Table, []T)) error {
	return show(r, sqlstore.List[T]{Items: items}, func(t *table.Table, list sqlstore.List[T]) { fill(t, list.Items) })
}

// callAndShow makes one call, and prints its answer.
func callAndShow[T any](ctx context.Context, r *remote, method, path string, body any, fill func(*table.Table, T)) error {
	answer, err := call[T](ctx, r, method, path, body)
	if err != nil {
		return err
	}
	return show(r, answer, fill)
}
