PKGS ?= ./...
GOLANGCI_LINT ?= golangci-lint

.PHONY: build test lint

build:
	CGO_ENABLED=0 go build -trimpath -o bin/fairlease ./cmd/fairlease

# Needs only Go; RACE=1 adds the race detector, which needs a C compiler.
# Two packages run at a time, since many start servers of their own. Results are
# not cached, since the cache cannot see a server being installed.
test:
	go run ./internal/testenv/testreport -p 2 -count=1 $(if $(filter 1,$(RACE)),-race) $(PKGS)

lint:
	$(GOLANGCI_LINT) run $(PKGS)
