package daemon

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/fairlease/fairlease/internal/await"
	"github.com/fairlease/fairlease/internal/store/sqlstore"
)

const (
	// remotePatience is how long a starting node waits for a database server. The
	// embedded one cannot be down, only slow, and gets longer.
	remotePatience   = 3 * time.Second
	embeddedPatience = 30 * time.Second

	// retryEvery is short, since callers are turned away meanwhile.
	retryEvery = 250 * time.Millisecond
)

// catchUp reads the stored tenants and tokens, so that a restart lets in nobody
// who was shut out. It fails only if waiting for the database cannot help.
func (n *Node) catchUp(embedded bool) error {
	patience := remotePatience
	if embedded {
		patience = embeddedPatience
	}
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	err := n.readStore(ctx)
	switch {
	case err == nil:
		return nil
	case embedded:
		return fmt.Errorf("--data-dir: %w", err)
	case errors.Is(err, sqlstore.ErrNewerSchema):
		return fmt.Errorf("--postgres: %w", err)
	}
	n.logger.Warn("starting without the database; until it answers, stored overrides and suspensions do not apply, and stored tokens get 503", "error", err)
	return nil
}

// readStore reads the tokens last. Until they are known the node serves no
// stored caller, so none of those finds a suspension missing.
func (n *Node) readStore(ctx context.Context) error {
	if err := n.store.Ready(ctx); err != nil {
		return err
	}
	if err := n.gate.Refresh(ctx); err != nil {
		return err
	}
	err := n.auth.Refresh(ctx)
	n.caughtUp = err == nil
	return err
}

// followStore keeps the tokens current until ctx ends. It fails if a database
// that was down at the start turns out to be from a newer release. One that is
// upgraded later is still read.
func (n *Node) followStore(ctx context.Context) error {
	for !n.caughtUp {
		if !await.Sleep(ctx, retryEvery) {
			return nil
		}
		if err := n.readStore(ctx); errors.Is(err, sqlstore.ErrNewerSchema) {
			return fmt.Errorf("--postgres: %w", err)
		}
	}
	n.auth.Run(ctx)
	return nil
}
