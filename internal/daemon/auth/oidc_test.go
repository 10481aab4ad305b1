package auth

import (
	"crypto/rand"
	"crypto/rsa"
	"encoding/json"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"
	"github.com/coreos/go-oidc/v3/oidc/oidctest"

	"github.com/fairlease/fairlease/internal/adapter/httpwire"
	"github.com/fairlease/fairlease/policy"
)

func TestJWTsMapToRoles(t *testing.T) {
	key, err := rsa.GenerateKey(rand.Reader, 2048)
	must(t, err)
	foreign, err := rsa.GenerateKey(rand.Reader, 2048)
	must(t, err)
	mock := &oidctest.Server{PublicKeys: []oidctest.PublicKey{{PublicKey: key.Public(), KeyID: "k", Algorithm: oidc.RS256}}}
	server := httptest.NewServer(mock)
	defer server.Close()
	mock.SetIssuer(server.URL)
	sign := func(key *rsa.PrivateKey, issuer, audience string, life time.Duration) string {
		return oidctest.SignIDToken(key, "k", oidc.RS256, fmt.Sprintf(
			`{"iss": %q, "aud": %q, "sub": "ada", "exp": %d, "realm": {"roles": ["admin", "fairlease:write:eu:acme", "fairlease:root:*"]}}`,
			issuer, audience, time.Now().Add(life).Unix()))
	}
	cfg := Config{Logger: slog.New(slog.DiscardHandler), OIDC: OIDC{Issuer: server.URL, Audience: "fl", RolesClaim: "realm.roles"}}
	a := New(cfg)

	good := sign(key, server.URL, "fl", time.Hour)
	caller, problem := a.Authenticate(t.Context(), good)
	if problem != nil || caller.Subject != "oidc:ada" || caller.Tenant() != "eu:acme" || !caller.Can(policy.Write, "eu:acme") || caller.Can(policy.Read, "eu:acme") {
		t.Fatalf("got %+v, %+v", caller, problem)
	}
	for name, jwt := range map[string]string{
		"foreign key":    sign(foreign, server.URL, "fl", time.Hour),
		"other issuer":   sign(key, server.URL+"/other", "fl", time.Hour),
		"other audience": sign(key, server.URL, "other", time.Hour),
		"expired":        sign(key, server.URL, "fl", -time.Hour),
		"unsigned":       "eyJhbGciOiJub25lIn0.e30.",
	} {
		if _, p := a.Authenticate(t.Context(), jwt); codeOf(p) != httpwire.Unauthorized {
			t.Errorf("%s: %+v", name, p)
		}
	}

	broken := httptest.NewServer(http.NotFoundHandler())
	defer broken.Close()
	cfg.OIDC.Issuer = broken.URL
	if _, p := New(cfg).Authenticate(t.Context(), good); codeOf(p) != httpwire.StoreUnavailable {
		t.Errorf("without an issuer: %+v", p)
	}
}

func TestRolesMayBeWords(t *testing.T) {
	got := roles(map[string]json.RawMessage{"a.b": []byte(`"openid fairlease:read:*"`)}, "a.b")
	if caller := (Caller{Grants: grantsOf(got)}); !caller.Can(policy.Read, "any") || caller.Can(policy.Write, "any") {
		t.Errorf("roles %q give %+v", got, caller)
	}
}
