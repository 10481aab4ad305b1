package policy

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/fairlease/fairlease/internal/yamldoc"
)

// Scope is a kind of access that a [Token] grants.
type Scope string

// The scopes of a token.
const (
	Read  Scope = "read"
	Write Scope = "write"
	Admin Scope = "admin"
)

// Token is a bearer token declared in a file. The secret itself is not kept,
// and no error quotes it.
type Token struct {
	// Name is unique in its file.
	Name string
	// SHA256 is the hash of the secret, and is unique in its file.
	SHA256 [32]byte
	// Tenant is the id of the tenant that the token reaches, or "*" for all.
	Tenant string
	// Scopes has at least one scope and no repeats, in the order Read, Write, Admin.
	Scopes []Scope
}

const (
	everyTenant = "*"

	// maxTokens allows a reading and a writing token for every tenant.
	maxTokens = 2 * maxTenants
	// maxSecretBytes is half of what common proxies allow in one header.
	maxSecretBytes = 4096
	// maxScopes leaves room for repeats, which are harmless.
	maxScopes = 16
)

type digest = [sha256.Size]byte

// tokenSet gathers a file's tokens, and keeps names and secrets unique.
type tokenSet struct {
	tokens   []Token
	byName   map[string]declaration
	bySecret map[digest]declaration
}

// declaration is where a token is, in the set and in the file.
type declaration struct{ index, line int }

func newTokenSet() *tokenSet {
	return &tokenSet{byName: make(map[string]declaration), bySecret: make(map[digest]declaration)}
}

// read adds the tokens of the top-level list.
func (s *tokenSet) read(list yamldoc.Value) {
	for _, v := range list.Secret().Items(maxTokens) {
		f := v.Fields("name", "token", "sha256", "tenant", "scopes")
		requireFields(v, f, "name", "tenant", "scopes")
		t := Token{
			Name:   yamldoc.Scalar(f["name"], parseTokenName),
			Tenant: yamldoc.Scalar(f["tenant"], func(id string) (string, error) { return id, CheckTenantID(id) }),
			Scopes: readScopes(f["scopes"], Read, Write, Admin),
		}
		if f["scopes"].Present() && len(t.Scopes) == 0 {
			f["scopes"].Fail(errors.New("needs at least one scope"))
		}
		switch secret, hash := f["token"], f["sha256"]; {
		case secret.Present() == hash.Present():
			v.Fail(errors.New(`needs exactly one of "token" and "sha256"`))
		case secret.Present():
			t.SHA256 = yamldoc.Scalar(secret, hashSecret)
		default:
			t.SHA256 = yamldoc.Scalar(hash, parseDigest)
		}
		s.add(v, t)
	}
}

func (s *tokenSet) add(v yamldoc.Value, t Token) {
	if t.Name == "" || t.SHA256 == (digest{}) {
		return // reported where it was read
	}
	if earlier, ok := s.byName[t.Name]; ok {
		v.Fail(fmt.Errorf("has the same name as the token on line %d", earlier.line))
	}
	if earlier, ok := s.bySecret[t.SHA256]; ok {
		v.Fail(fmt.Errorf("has the same secret as the token on line %d", earlier.line))
	}
	if len(s.tokens) == maxTokens {
		v.Fail(fmt.Errorf("a file may declare at most %d tokens", maxTokens))
	}
	here := declaration{index: len(s.tokens), line: v.Line()}
	s.byName[t.Name], s.bySecret[t.SHA256] = here, here
	s.tokens = append(s.tokens, t)
}

func requireFields(v yamldoc.Value, f fields, keys ...string) {
	for _, key := range keys {
		if !f[key].Present() {
			v.Fail(fmt.Errorf("needs %q", key))
		}
	}
}

func readScopes(list yamldoc.Value, allowed ...Scope) []Scope {
	var scopes []Scope
	for _, v := range list.Items(maxScopes) {
		scopes = append(scopes, yamldoc.Scalar(v, func(text string) (Scope, error) {
			if !slices.Contains(allowed, Scope(text)) {
				return "", fmt.Errorf("must be one of %q", allowed)
			}
			return Scope(text), nil
		}))
	}
	return inScopeOrder(scopes)
}

func inScopeOrder(scopes []Scope) []Scope {
	return slices.DeleteFunc([]Scope{Read, Write, Admin}, func(s Scope) bool { return !slices.Contains(scopes, s) })
}

func parseTokenName(name string) (string, error) {
	if name == "" {
		return "", errors.New("is empty")
	}
	return parseText(name)
}

var (
	printableASCII = regexp.MustCompile(`^[ -~]+$`)
	placeholder    = regexp.MustCompile(`^\$\{.*\}$`)
)

func hashSecret(secret string) (digest, error) {
	secret = strings.TrimSpace(secret) // as HTTP does to the header
	switch {
	case len(secret) > maxSecretBytes || !printableASCII.MatchString(secret):
		return digest{}, fmt.Errorf("must be 1 to %d printable ASCII characters", maxSecretBytes)
	case placeholder.MatchString(secret):
		return digest{}, errors.New(`is a placeholder, and variables are not expanded; give the secret or its "sha256"`)
	}
	return sha256.Sum256([]byte(secret)), nil
}

func parseDigest(text string) (digest, error) {
	sum, err := hex.DecodeString(strings.TrimSpace(text))
	if err != nil || len(sum) != sha256.Size {
		return digest{}, errors.New("must be 64 hexadecimal digits")
	}
	if d := digest(sum); d != sha256.Sum256(nil) && d != (digest{}) {
		return d, nil
	}
	return digest{}, errors.New("is all zeros or the hash of an empty secret")
}
