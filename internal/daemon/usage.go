package daemon

import (
	"context"
	"fmt"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/internal/daemon/capacity"
	"github.com/fairlease/fairlease/internal/gate/control"
	"github.com/fairlease/fairlease/internal/store/ledger"
)

// openGate returns a gate, and the ledger that it writes to.
func openGate(cfg Config) (*fairlease.Gate, *ledger.Ledger, error) {
	cfg.Ledger.Logger = cfg.Gate.Logger
	usage, err := ledger.Open(cfg.Store, cfg.Ledger)
	if err != nil {
		return nil, nil, err
	}
	cfg.Gate.Defaults, cfg.Gate.Tenants = cfg.Policy.Defaults(), cfg.Policy.File.Tenants
	cfg.Gate.Capacity, cfg.Gate.Store, cfg.Gate.Ledger = cfg.Policy.File.Capacity, cfg.Store, usage
	gate, err := fairlease.New(cfg.Gate)
	if err != nil {
		_ = usage.Close() // it has been given nothing
		return nil, nil, err
	}
	return gate, usage, nil
}

func (n *Node) openWatch(cfg Config) (err error) {
	n.watch, err = capacity.New(control.Of(n.gate), n.store, capacity.Config{
		Interval: cfg.SampleInterval, MaxTenantSeries: cfg.Gate.MaxTenantSeries, Logger: n.logger,
	})
	if err != nil {
		return fmt.Errorf("--capacity-sample-interval: %w", err)
	}
	return nil
}

// restoreCounts makes storage limits and budgets hold from the first request. Both
// are retried in the background, so a failure does not stop the node.
func (n *Node) restoreCounts(alone bool) {
	if !n.caughtUp {
		return // the node has already waited for the database
	}
	ctx, cancel := context.WithTimeout(context.Background(), remotePatience)
	defer cancel()
	if err := n.watch.LoadGauges(ctx); err != nil {
		n.logger.Warn("starting without the reported levels", "error", err)
	}
	if !alone {
		return // Redis has the budgets
	}
	if err := n.gate.Reconcile(ctx); err != nil {
		n.logger.Warn("starting before budgets are rebuilt from the ledger", "error", err)
	}
}

// closeLedger writes to the spool before it waits for the database, so a
// supervisor that loses patience meanwhile loses no usage.
func (n *Node) closeLedger() {
	if err := n.ledger.Close(); err != nil {
		n.logger.Error("could not keep the last usage", "error", err)
	}
}
