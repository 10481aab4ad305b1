// Package monitoring has only tests. They hold the alert rules and the dashboard
// in deploy, docs/metrics.md and docs/runbook.md to what a real daemon exports.
package monitoring
