package auth

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/fairlease/fairlease/internal/store/sqlstore"
)

const (
	// AdminTokenFile is the name of the admin token in the data directory.
	AdminTokenFile = "admin-token"
	// maxSecretBytes is the limit of a secret in the policy file too.
	maxSecretBytes = 4096
)

// CheckSecret reports whether a secret can travel in a header, without quoting it.
func CheckSecret(secret string) error {
	if secret == "" || len(secret) > maxSecretBytes || strings.ContainsFunc(secret, func(r rune) bool { return r <= ' ' || r > '~' }) {
		return fmt.Errorf("must be 1 to %d printable ASCII characters, without spaces", maxSecretBytes)
	}
	return nil
}

// ReadAdminToken returns the admin token that is kept in dir.
func ReadAdminToken(dir string) (string, error) {
	path := filepath.Join(dir, AdminTokenFile)
	data, err := os.ReadFile(path)
	if err != nil {
		return "", err
	}
	secret := strings.TrimSpace(string(data))
	if err := CheckSecret(secret); err != nil {
		return "", fmt.Errorf("%s: %w", path, err)
	}
	return secret, nil
}

// EnsureAdminToken is [ReadAdminToken], but first makes a token if there is none.
// Nodes that start together in one directory get the same.
func EnsureAdminToken(dir string) (string, error) {
	if secret, err := ReadAdminToken(dir); !errors.Is(err, fs.ErrNotExist) {
		return secret, err
	}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return "", err
	}
	draft, err := os.CreateTemp(dir, "."+AdminTokenFile) // with mode 0600
	if err != nil {
		return "", err
	}
	defer os.Remove(draft.Name())
	_, err = draft.WriteString(sqlstore.SecretPrefix + rand.Text() + "\n")
	if err := errors.Join(err, draft.Sync(), draft.Close()); err != nil {
		return "", err
	}
	// A link appears whole, and never replaces another node's file. Some mounts
	// have no links.
	path := filepath.Join(dir, AdminTokenFile)
	if err := os.Link(draft.Name(), path); err != nil && !errors.Is(err, fs.ErrExist) {
		if err := os.Rename(draft.Name(), path); err != nil {
			return "", err
		}
	}
	return ReadAdminToken(dir)
}
