package policy

import (
	"errors"
	"fmt"
	"slices"

	"github.com/fairlease/fairlease/internal/yamldoc"
)

// The tenant file of the tsink time-series database has the same outline as a
// policy file, so its keys are read as further spellings of a policy's own.
var (
	tsinkQuotas = aliases{
		"maxWriteRowsPerRequest":        capOn("rows"),
		"maxReadQueriesPerRequest":      capOn("read_queries"),
		"maxMetadataMatchersPerRequest": capOn("metadata_matchers"),
		"maxQueryLengthBytes":           capOn("query_length_bytes"),
		"maxRangePointsPerQuery":        capOn("range_points"),
	}
	tsinkAdmission = aliases{
		"maxInflightReads":  requestsOn("reads"),
		"maxInflightWrites": requestsOn("writes"),
	}
	tsinkSurfaces = []string{surfaceIngest, surfaceQuery, surfaceMetadata, surfaceRetention}
	tsinkCluster  = []string{"writeConsistency", "readConsistency", "readPartialResponse"}
)

func (r reader) expandTsink(p *Policy, f fields) {
	r.expand(p, f["quotas"].Fields(tsinkQuotas.keys()...), tsinkQuotas)

	admission := f["admission"].Fields(append(tsinkAdmission.keys(), tsinkSurfaces...)...)
	r.expand(p, admission, tsinkAdmission)
	for _, surface := range tsinkSurfaces {
		if v := admission[surface]; v.Present() {
			bounds := aliases{"maxInflightRequests": requestsOn(surface), "maxInflightUnits": unitsOn(surface)}
			r.expand(p, v.Fields(bounds.keys()...), bounds)
		}
	}

	cluster := f["cluster"].Fields(tsinkCluster...)
	for _, name := range tsinkCluster {
		if v := cluster[name]; v.Present() {
			value := p.Attributes[name]
			if err := agree(&value, readText(v), "attributes", name); err != nil {
				v.Fail(err)
			}
			put(&p.Attributes, name, value)
		}
	}
}

func tsinkTokens(auth yamldoc.Value) []yamldoc.Value {
	return auth.Secret().Fields("tokens")["tokens"].Items(maxTokens)
}

// refuseSharedTokens rejects tokens under "defaults". tsink accepts those for
// just the tenants that have no "auth" of their own, which a Token cannot say:
// "*" would open the other tenants too.
func refuseSharedTokens(auth yamldoc.Value) {
	if len(tsinkTokens(auth)) > 0 {
		auth.Fail(errors.New(`tokens under defaults are not supported; move each to its tenant, ` +
			`or to the top-level "tokens" with tenant "*" if it is to reach every tenant`))
	}
}

// readTsink adds the tokens in a tenant's "auth".
func (s *tokenSet) readTsink(tenant string, auth yamldoc.Value) {
	first := len(s.tokens)
	for i, v := range tsinkTokens(auth) {
		if tenant == everyTenant {
			v.Fail(errors.New(`a token of a tenant named "*" would reach every tenant; declare it in the top-level "tokens"`))
			continue
		}
		f := v.Fields("token", "scopes")
		requireFields(v, f, "token")
		t := Token{
			Name:   fmt.Sprintf("%s#%d", tenant, i+1),
			SHA256: yamldoc.Scalar(f["token"], hashSecret),
			Tenant: tenant,
			Scopes: readScopes(f["scopes"], Read, Write),
		}
		if len(t.Scopes) == 0 {
			t.Scopes = []Scope{Read, Write} // as in tsink
		}
		// tsink lets a tenant list a secret again, to add scopes.
		if earlier, ok := s.bySecret[t.SHA256]; ok && earlier.index >= first {
			scopes := &s.tokens[earlier.index].Scopes
			*scopes = inScopeOrder(slices.Concat(*scopes, t.Scopes))
			continue
		}
		s.add(v, t)
	}
}
