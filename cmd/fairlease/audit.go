package main

import (
	"context"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"time"

	"github.com/fairlease/fairlease/internal/cli/table"
	"github.com/fairlease/fairlease/internal/daemon/adminapi"
	"github.com/fairlease/fairlease/internal/store/audit"
	"github.com/fairlease/fairlease/internal/store/sqlstore/sqlite"
)

// verifyTimeout outlasts the time that a node gives to a check.
const verifyTimeout = 6 * time.Minute

type auditCommand struct {
	Verify auditVerify `cmd:"" help:"Check that no entry of the audit trail was changed or removed."`
}

type auditVerify struct {
	Remote   remote       `embed:""`
	Postgres string       `environment:"" placeholder:"URL" help:"Read this database directly."`
	Digest   audit.Digest `placeholder:"DIGEST" help:"What an earlier check printed. The trail must continue it."`
}

func (*auditVerify) Help() string {
	return "Without --url it reads --postgres, or else the database in --data-dir, so no node need run. " +
		"If there is neither, it asks the local node."
}

func (c *auditVerify) Run(ctx context.Context) error {
	outcome, source, err := c.verify(ctx)
	if err != nil {
		return err
	}
	err = show(&c.Remote, outcome, func(t *table.Table, v adminapi.Verification) {
		t.Row("checked", source)
		t.Row("entries", v.Entries)
		t.Row("chains", v.Chains)
		t.Row("digest", v.Digest)
		t.Row("problems", v.Problems)
		for _, p := range v.Findings {
			t.Row(p.Kind, p)
		}
	})
	if err == nil && outcome.Problems > 0 {
		return fmt.Errorf("the audit trail is not whole; problems found: %d", outcome.Problems)
	}
	return err
}

func (c *auditVerify) verify(ctx context.Context) (outcome adminapi.Verification, source string, err error) {
	source = filepath.Join(c.Remote.DataDir, sqlite.FileName)
	if c.Postgres != "" {
		source = "Postgres"
	}
	if _, absent := os.Stat(source); c.Remote.URL != "" || c.Postgres == "" && absent != nil {
		ctx, cancel := context.WithTimeout(ctx, verifyTimeout)
		defer cancel()
		outcome, err = call[adminapi.Verification](ctx, &c.Remote, http.MethodGet, "audit/verify?digest="+url.QueryEscape(c.Digest.String()), nil)
		return outcome, "the node's database", err
	}
	store, err := openStore(c.Postgres, c.Remote.DataDir)
	if err != nil {
		return outcome, source, err
	}
	defer store.Close()
	if err := store.Attach(ctx); err != nil {
		return outcome, source, fmt.Errorf("%s: %w", source, err)
	}
	outcome, err = adminapi.Verify(ctx, store, c.Digest)
	return outcome, source, err
}
