package audit_test

import (
	"slices"
	"testing"
	"time"

	"github.com/fairlease/fairlease/internal/store/audit"
)

type trail struct {
	audit.Claim
	entries []audit.Entry
}

// write makes a trail with an entry by subject for each of tenants.
func write(subject string, tenants ...string) *trail {
	tr := &trail{Claim: audit.Claim{Heads: map[string]audit.Head{}}}
	for _, tenant := range tenants {
		tr.LastID++
		e := tr.Heads[tenant].Link(tr.LastID, time.Unix(tr.LastID, 0), audit.Event{Tenant: tenant, Subject: subject, Relation: "r"})
		tr.entries, tr.Heads[tenant] = append(tr.entries, e), e.Head()
	}
	return tr
}

func (tr *trail) remove(id int) { tr.entries = slices.Delete(tr.entries, id-1, id) }

func (tr *trail) verify(earlier audit.Digest) (report audit.Report, problems []string) {
	v := audit.NewVerifier(tr.Claim, earlier, func(p audit.Problem) { problems = append(problems, p.String()) })
	for _, e := range tr.entries {
		v.Add(e)
	}
	report = v.Finish()
	return report, problems
}

func TestVerifierNamesEachFault(t *testing.T) {
	tenants := []string{"a", "b", "a", "a", audit.Deployment}
	for name, tc := range map[string]struct {
		damage func(*trail)
		want   []string
	}{
		"none": {func(*trail) {}, nil},
		"field": {
			func(tr *trail) { tr.entries[2].After = []byte("1") },
			[]string{`tenant "a": entry 2 (id 3) does not match its hash`},
		},
		"hash": {
			func(tr *trail) { tr.entries[2].Hash = "0" },
			[]string{`tenant "a": entry 2 (id 3) does not match its hash`},
		},
		"field and hash": {
			func(tr *trail) { tr.entries[0] = write("other", "a").entries[0] },
			[]string{`tenant "a": entry 1 is not the one that the chain was built on`},
		},
		"middle": {func(tr *trail) { tr.remove(3) }, []string{`tenant "a": entry 2 is missing`}},
		"tail":   {func(tr *trail) { tr.remove(4); tr.remove(3) }, []string{`tenant "a": entries 2 to 3 are missing`}},
		"chain":  {func(tr *trail) { tr.remove(5) }, []string{`deployment: entry 1 is missing`}},
		"chain and head": {
			func(tr *trail) { tr.remove(2); delete(tr.Heads, "b") },
			[]string{`by id, entry 2 is missing`},
		},
		"addition": {
			func(tr *trail) { tr.entries = write("s", append(tenants, "b")...).entries },
			[]string{
				`tenant "b": entry 2 is beyond the recorded end of the chain`,
				`the trail runs to id 6, but its recorded end is 5`,
			},
		},
	} {
		tr := write("s", tenants...)
		tc.damage(tr)
		if report, got := tr.verify(audit.Digest{}); !slices.Equal(got, tc.want) || report.Problems != len(got) {
			t.Errorf("%s: got %d problems %q, want %q", name, report.Problems, got, tc.want)
		}
	}
}

func TestDigestRevealsAConsistentRewrite(t *testing.T) {
	report, _ := write("s", "a", "b").verify(audit.Digest{})
	var kept audit.Digest
	if err := kept.UnmarshalText([]byte(report.Digest.String())); err != nil {
		t.Fatal(err)
	}
	for tr, want := range map[*trail]int{write("s", "a", "b", "a"): 0, write("other", "a", "b", "a"): 1, write("s", "a"): 1} {
		if _, got := tr.verify(kept); len(got) != want {
			t.Errorf("%v: got %q, want %d problems", tr.entries, got, want)
		}
	}
	if kept.UnmarshalText([]byte("2:abc")) == nil {
		t.Error("a short digest was accepted")
	}
}

// Stored trails stop verifying if the hashed layout changes.
func TestHashIsStable(t *testing.T) {
	const want = "24e69b80449d62f11b1e682162906e01aa411e71527623ea3b38ea46883ae4c4"
	if got := write("s", "a").entries[0].Hash; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}
