package control

import (
	"crypto/rand"
	"encoding/base64"
	"strings"

	"github.com/fairlease/fairlease/policy"
)

// secretLength is that of rand.Text: 130 bits.
const secretLength = 26

// NewPermitID returns an id that cannot be guessed. It carries its tenant, so
// that any node can check who may use it before asking Redis.
func NewPermitID(tenant string) string {
	return rand.Text()[:secretLength] + base64.RawURLEncoding.EncodeToString([]byte(tenant))
}

// PermitTenant returns the tenant of a permit, or false if id is not a permit's.
func PermitTenant(id string) (string, bool) {
	if len(id) <= secretLength || strings.Trim(id[:secretLength], "ABCDEFGHIJKLMNOPQRSTUVWXYZ234567") != "" {
		return "", false
	}
	raw, err := base64.RawURLEncoding.DecodeString(id[secretLength:])
	tenant := string(raw)
	if err != nil || base64.RawURLEncoding.EncodeToString(raw) != id[secretLength:] || policy.CheckTenantID(tenant) != nil {
		return "", false
	}
	return tenant, true
}
