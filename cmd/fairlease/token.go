package main

import (
	"context"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/fairlease/fairlease/internal/cli/client"
	"github.com/fairlease/fairlease/internal/cli/table"
	"github.com/fairlease/fairlease/internal/daemon/adminapi"
	"github.com/fairlease/fairlease/internal/store/sqlstore"
	"github.com/fairlease/fairlease/policy"
)

type tokenCommand struct {
	Create tokenCreate `cmd:"" help:"Create a token for a tenant, or for * (all), and show it once."`
	List   tokenList   `cmd:"" help:"List stored tokens."`
	Revoke tokenRevoke `cmd:"" help:"Revoke a token."`
}

type tokenCreate struct {
	tenantArg
	Name      string         `required:"" help:"Name of the token in lists and in the audit trail."`
	Scopes    []policy.Scope `default:"read,write" help:"Any of read, write and admin."`
	ExpiresIn time.Duration  `help:"How long it lasts. By default, until it is revoked."`
}

func (c *tokenCreate) Run(ctx context.Context, parent *tenantCommand) error {
	spec := sqlstore.TokenSpec{Name: c.Name, Grants: []sqlstore.Grant{{Tenant: c.Tenant, Scopes: c.Scopes}}}
	if c.ExpiresIn != 0 {
		spec.ExpiresAt = time.Now().Add(c.ExpiresIn)
	}
	return callAndShow(ctx, &parent.Remote, http.MethodPost, "tokens", spec, func(t *table.Table, token adminapi.NewToken) {
		t.Row("ID", "TOKEN (shown only now)")
		t.Row(token.ID, token.Secret)
	})
}

type tokenList struct {
	Tenant string `arg:"" optional:"" help:"List only this tenant's."`
}

func (c *tokenList) Run(ctx context.Context, parent *tenantCommand) error {
	node, err := parent.Remote.client()
	if err != nil {
		return err
	}
	tokens, err := client.All[sqlstore.Token](ctx, node, "tokens", url.Values{"tenant": {c.Tenant}})
	if err != nil {
		return err
	}
	return showList(&parent.Remote, tokens, func(t *table.Table, tokens []sqlstore.Token) {
		t.Row("ID", "NAME", "GRANTS", "CREATED", "EXPIRES", "REVOKED")
		for _, token := range tokens {
			var grants []string
			for _, g := range token.Grants {
				grants = append(grants, fmt.Sprintf("%s %v", g.Tenant, g.Scopes))
			}
			t.Row(token.ID, token.Name, strings.Join(grants, ", "), token.CreatedAt, token.ExpiresAt, token.RevokedAt)
		}
	})
}

type tokenRevoke struct {
	ID string `arg:"" help:"Id of the token, as list shows it."`
}

func (c *tokenRevoke) Run(ctx context.Context, parent *tenantCommand) error {
	_, err := call[struct{}](ctx, &parent.Remote, http.MethodDelete, "tokens/"+client.Segment(c.ID), nil)
	return err
}
