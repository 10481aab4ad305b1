package policy

import (
	"fmt"
	"io"
	"os"
	"slices"

	"github.com/fairlease/fairlease/internal/proxy/gateway/route"
	"github.com/fairlease/fairlease/internal/yamldoc"
)

// maxTenants is about what fits in a file of the largest size. Deployments with
// more keep their overrides in a database.
const maxTenants = 50_000

// File is the content of a policy file.
type File struct {
	// Defaults is a layer for [Policy.WithDefaults].
	Defaults Policy
	// Tenants holds, by tenant id, layers for [Policy.WithOverride].
	Tenants  map[string]Policy
	Capacity Capacity
	Tokens   []Token

	routes
}

// routes are for the daemon's HTTP gateway, which finds them with [route.Of].
type routes = route.Section

// Parse reads a policy file of up to 4 MiB, in YAML or JSON. It also reads the
// tenant file of tsink.
//
// The error lists the problems found, one to a line, each with its line number,
// key path and cause. An empty file is an error, because that is how a file
// looks while it is being written.
func Parse(data []byte) (File, error) { return parseFile("", data) }

// Load reads the file at path as [Parse] does, and names it in errors.
func Load(path string) (File, error) {
	f, err := os.Open(path)
	if err != nil {
		return File{}, fmt.Errorf("read policy: %w", err)
	}
	defer func() { _ = f.Close() }()
	// One byte over the limit is enough to have the file refused.
	data, err := io.ReadAll(io.LimitReader(f, yamldoc.MaxBytes+1))
	if err != nil {
		return File{}, fmt.Errorf("read policy: %w", err)
	}
	return parseFile(path, data)
}

// tenantKeys are the keys of a policy in a file, where it may declare tokens.
var tenantKeys = slices.Concat(policyKeys, []string{"auth"})

var routeReader = route.Reader{CheckName: checkName, ParseAmount: func(text string) (int64, error) {
	amount, err := parseAmount(text)
	return int64(amount), err
}}

func parseFile(name string, data []byte) (File, error) {
	root := yamldoc.Parse(name, data)
	f := root.Fields("defaults", "tenants", "capacity", "tokens", "routes", "$schema")
	file := File{
		Defaults: readDefaults(f["defaults"]),
		Capacity: defaultsReader.capacity(f["capacity"]),
		routes:   routeReader.Read(f["routes"]),
	}
	tokens := newTokenSet()
	tokens.read(f["tokens"])
	for _, e := range f["tenants"].Entries(maxTenants, CheckTenantID) {
		tenant := e.Fields(tenantKeys...)
		put(&file.Tenants, e.Key, overrideReader.policy(e.Value, tenant))
		tokens.readTsink(e.Key, tenant["auth"])
	}
	file.Tokens = tokens.tokens
	if err := root.Err(); err != nil {
		return File{}, err
	}
	return file, nil
}
