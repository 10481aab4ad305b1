package auth

import (
	"context"
	"encoding/json"
	"errors"
	"log/slog"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"
	lru "github.com/hashicorp/golang-lru/v2"
	"golang.org/x/time/rate"

	"github.com/fairlease/fairlease/internal/adapter/httpwire"
	"github.com/fairlease/fairlease/internal/store/sqlstore"
	"github.com/fairlease/fairlease/policy"
)

const (
	// rolePrefix tells our roles from those of the issuer's other clients.
	rolePrefix = "fairlease:"

	issuerTimeout = 3 * time.Second
	// A JWT with a bad signature makes go-oidc fetch the keys again. These keep a
	// flood of such tokens from reaching the issuer.
	fetchEvery = time.Second
	fetchBurst = 4
	// keyLife is how long a key that the issuer has withdrawn may still be
	// trusted, and verdictLife how long a JWT goes without being verified again.
	keyLife     = time.Hour
	verdictLife = 5 * time.Minute
	maxVerdicts = 10_000
)

// OIDC names an issuer whose JWTs are accepted.
type OIDC struct {
	Issuer, Audience string
	// RolesClaim holds roles of the form fairlease:SCOPE:TENANT. Dots lead into
	// nested objects, unless a claim has the whole name.
	RolesClaim string
}

// Validate refuses a configuration that would accept tokens meant for others, or
// fetch keys where they could be swapped.
func (o OIDC) Validate() error {
	if o.Issuer == "" && o.Audience == "" {
		return nil
	}
	u, err := url.Parse(o.Issuer)
	if err != nil || u.Host == "" || u.User != nil || o.Audience == "" {
		return errors.New("must be a URL without credentials, and goes together with --oidc-audience")
	}
	if u.Scheme != "https" && (u.Scheme != "http" || !IsLoopback(u.Hostname())) {
		return errors.New("must be an https URL, unless it is on loopback")
	}
	return nil
}

// IsLoopback reports whether a host, without its port, is this machine's loopback.
func IsLoopback(host string) bool {
	addr, _ := netip.ParseAddr(host) // the zero Addr is not loopback
	return host == "localhost" || addr.IsLoopback()
}

type verdict struct {
	caller Caller
	until  time.Time
}

type issuer struct {
	OIDC
	logger   *slog.Logger
	client   *http.Client
	verdicts *lru.Cache[digest, verdict]

	mu       sync.Mutex
	verifier *oidc.IDTokenVerifier
	due      time.Time // of the next discovery
}

func newIssuer(cfg OIDC, logger *slog.Logger) *issuer {
	transport := pacedTransport{rate.NewLimiter(rate.Every(fetchEvery), fetchBurst)}
	i := &issuer{OIDC: cfg, logger: logger, client: &http.Client{Timeout: issuerTimeout, Transport: transport}}
	i.verdicts, _ = lru.New[digest, verdict](maxVerdicts) // fails only for a size below 1
	return i
}

func (i *issuer) authenticate(ctx context.Context, jwt string, hash digest) (Caller, *httpwire.Problem) {
	if v, ok := i.verdicts.Get(hash); ok && time.Now().Before(v.until) {
		return v.caller, nil
	}
	verifier := i.discover()
	if verifier == nil {
		return Caller{}, cannotCheck("the OIDC issuer is unreachable")
	}
	token, err := verifier.Verify(ctx, jwt)
	var claims map[string]json.RawMessage
	if err != nil || token.Subject == "" || token.Claims(&claims) != nil {
		return Caller{}, httpwire.Problemf(httpwire.Unauthorized,
			"the JWT is expired, is for another issuer or audience, or is not signed by a key that this node could get")
	}
	caller := Caller{Subject: "oidc:" + token.Subject, Grants: grantsOf(roles(claims, i.RolesClaim))}
	i.verdicts.Add(hash, verdict{caller, time.Now().Add(min(verdictLife, time.Until(token.Expiry)))})
	return caller, nil
}

// discover returns nil until the issuer has answered once. After that, a failure
// leaves the keys that are known in use.
func (i *issuer) discover() *oidc.IDTokenVerifier {
	i.mu.Lock()
	defer i.mu.Unlock()
	if time.Now().Before(i.due) {
		return i.verifier
	}
	provider, err := oidc.NewProvider(oidc.ClientContext(context.Background(), i.client), i.Issuer)
	if err != nil {
		i.logger.Warn("cannot discover the OIDC issuer", "error", err)
		i.due = time.Now().Add(issuerTimeout)
		return i.verifier
	}
	i.verifier, i.due = provider.Verifier(&oidc.Config{ClientID: i.Audience}), time.Now().Add(keyLife)
	return i.verifier
}

// roles reads a claim that is a list, or a string of words as "scope" is.
func roles(claims map[string]json.RawMessage, name string) (list []string) {
	value, ok := claims[name]
	if outer, rest, nested := strings.Cut(name, "."); !ok && nested {
		var inner map[string]json.RawMessage
		_ = json.Unmarshal(claims[outer], &inner) // what is not an object has no roles
		return roles(inner, rest)
	}
	var words string
	if json.Unmarshal(value, &words) == nil {
		return strings.Fields(words)
	}
	_ = json.Unmarshal(value, &list) // nor has what is not a list
	return list
}

func grantsOf(roles []string) (grants []sqlstore.Grant) {
	for _, role := range roles {
		role, ours := strings.CutPrefix(role, rolePrefix)
		name, tenant, _ := strings.Cut(role, ":")
		scope := policy.Scope(name)
		if ours && slices.Contains([]policy.Scope{policy.Read, policy.Write, policy.Admin}, scope) && policy.CheckTenantID(tenant) == nil {
			grants = append(grants, sqlstore.Grant{Tenant: tenant, Scopes: []policy.Scope{scope}})
		}
	}
	return grants
}

type pacedTransport struct{ pace *rate.Limiter }

func (t pacedTransport) RoundTrip(r *http.Request) (*http.Response, error) {
	if !t.pace.Allow() {
		return nil, errors.New("the issuer was asked a moment ago")
	}
	return http.DefaultTransport.RoundTrip(r)
}
