package main

import (
	"fmt"
	"log/slog"
	"path/filepath"

	"github.com/fairlease/fairlease/internal/daemon/auth"
	"github.com/fairlease/fairlease/internal/store/sqlstore"
	"github.com/fairlease/fairlease/internal/store/sqlstore/postgres"
	"github.com/fairlease/fairlease/internal/store/sqlstore/sqlite"
)

const defaultDataDir = "fairlease-data"

func openStore(postgresURL, dataDir string) (*sqlstore.Store, error) {
	if postgresURL != "" {
		store, err := postgres.Open(postgresURL)
		return store, blame("--postgres", err)
	}
	store, err := sqlite.Open(dataDir)
	return store, blame("--data-dir", err)
}

// tokenMemory keeps nothing for the embedded database, which is never down.
func tokenMemory(postgresURL, dataDir string) auth.Memory {
	if postgresURL == "" {
		return auth.Memory{}
	}
	return auth.Memory{Dir: dataDir, Database: postgres.Address(postgresURL)}
}

// adminToken returns the token that was given, or else the data directory's.
func adminToken(given, dataDir string, logger *slog.Logger) (string, error) {
	if given != "" {
		return given, blame("--admin-token", auth.CheckSecret(given))
	}
	token, err := auth.EnsureAdminToken(dataDir)
	if err != nil {
		return "", fmt.Errorf("--data-dir: cannot keep an admin token there, and --admin-token is not set: %w", err)
	}
	logger.Info("the admin token is in a file", "path", filepath.Join(dataDir, auth.AdminTokenFile))
	return token, nil
}
