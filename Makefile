# The long simulations, and the tests that run whole daemons for seconds at a time:
# these packages, and elsewhere the tests whose names start with TestLong.
LONG := internal/dev/(sim|mixedfleet|chaos|e2e)
GOLANGCI_LINT ?= golangci-lint

.PHONY: build test test-long lint api dist

build:
	CGO_ENABLED=0 go build -trimpath -o bin/fairlease ./cmd/fairlease

# Needs only Go; RACE=1 adds the race detector, which needs a C compiler.
# It runs each package on one thread, for the reason in internal/dev/sim/race.go.
# Results are not cached, since the cache cannot see a server being installed.
TEST = go run ./internal/dev/testenv/testreport -vet=off -count=1 -timeout 30m $(if $(filter 1,$(RACE)),-race -cpu 1 -parallel 2)

# Most packages spend their time waiting for servers of their own, so three run at once.
test:
	$(TEST) -p $(if $(filter 1,$(RACE)),2,3) -skip '^TestLong[A-Z]' $(or $(PKGS),$$(go list ./... | grep -Ev '$(LONG)'))

test-long:
	$(TEST) -p 2 $(or $(PKGS),$$(go list ./... | grep -E '$(LONG)'))
	$(if $(PKGS),,$(TEST) -p 2 -run '^TestLong[A-Z]' $$(grep -rlE --include='*_test.go' '^func TestLong[A-Z]' . | xargs -n 1 dirname | sort -u))

lint:
	$(GOLANGCI_LINT) run $(or $(PKGS),./...)

# Records new exported names, which are then kept for good; see docs/compatibility.md.
api:
	go run ./internal/apirecord

# Release archives for Linux and macOS, in dist/.
dist:
	go run ./internal/dev/dist

# Benchmarks need redis-server and a quiet machine; see bench/README.md.
.PHONY: bench bench-scale bench-postgres soak

bench:
	go -C bench run . compare $(ARGS)

bench-scale:
	go -C bench run . scale $(ARGS)

# Needs Postgres with psql and pgbench, and PgBouncer.
bench-postgres:
	FAIRLEASE_TEST_REQUIRE_SERVERS=1 go -C bench test ./postgres -run '^$$' -bench . -benchtime 1x -v $(ARGS)

soak:
	go -C bench run . soak $(ARGS)

# Offers load to running nodes; see docs/load.md. Values reach the shell as
# variables, so that the token is in no command line and a tenant's id stays text.
.PHONY: load-test chaos

load-test:
	@: "$${DIMENSION:?is required}" "$${LOAD_TENANT:?is required}" "$${LOAD_TOKEN:?is required}"
	@$(MAKE) --no-print-directory build
	@bin/fairlease load "$$DIMENSION" --tenant="$$LOAD_TENANT" \
		--url="$${LOAD_BASE_URL:-http://127.0.0.1:8080}" --rate="$${LOAD_RATE:-100}" \
		--duration="$${LOAD_DURATION:-30s}" --ramp="$${LOAD_RAMP:-5s}" $(ARGS)

# Every fault, on real processes; see docs/testing.md.
chaos:
	FAIRLEASE_TEST_REQUIRE_SERVERS=1 go test ./internal/dev/chaos -count=1 -v -all $(ARGS)
