GOLANGCI_VERSION := v2.15.0
GOLANGCI := bin/golangci-lint-$(GOLANGCI_VERSION)

# The race detector needs a C compiler. Without one, Go turns cgo off and the tests run without it.
RACE := $(if $(filter 1,$(shell go env CGO_ENABLED)),-race)

# Suites whose dependencies stay out of the main go.mod.
MODULES := test/interop test/browser test/manifests

.PHONY: help build run test-quick test test-full test-faults soak vulncheck lint generate check-api check-release bench dist stack-up stack-down

help: ## List the targets
	@awk -F':.*## ' '/^[a-z-]+:.*## / {printf "  %-13s %s\n", $$1, $$2}' Makefile

build: ## Build bin/waybill
	go build -o bin/waybill ./cmd/waybill

run: build ## Run the demo on embedded Kafka and Redis
	bin/waybill dev --demo

test-quick: ## Run the in-process tests of what has changed since their last run, without the race detector
	go test -vet=off -parallel 8 ./pkg/...

test: ## Run the tests on embedded servers; needs only Go
	@# Go cannot see that the suites build the binary, and would reuse their results after it has changed.
	@# Go starts packages in the order given. The slowest go first, and most of their time is waiting.
	GORACE=atexit_sleep_ms=0 go test $(RACE) -vet=off -count=1 -parallel 4 ./test/e2e ./test/compatibility ./test/commands ./...

test-full: ## Run every suite on Apache Kafka and Redis
	go test -tags full -count=1 -timeout 25m $$(go list -tags full ./... | grep -v -e /test/faults -e /test/receivers)
	@# Its servers give up on a connection after a second, so it runs alone. Much of its time is waiting.
	go test -tags full -count=1 -timeout 10m -parallel 4 ./test/receivers
	@# Three brokers and three processes would starve whatever ran beside them.
	go test -tags full -count=1 -timeout 25m ./test/faults
	for module in $(MODULES); do (cd $$module && go test -tags full -count=1 ./...) || exit; done

test-faults: ## Run every fault singly and in a seeded mix, and print the figures
	go test -tags full ./test/faults -count=1 -timeout 90m -v -long

check-release: ## Compare this tree with each release in CONTRIBUTING.md, and upgrade from it and roll back under load
	go test -tags release -count=1 -timeout 20m ./test/release
	go test -tags full,release -count=1 -timeout 20m -v -run RollingUpgrade ./test/faults

soak: ## Run a million schedules of the simulation
	go test ./pkg/internal/pipeline/simulation -count=1 -timeout 2h -run TestSchedules -v -schedules 1000000

vulncheck: ## Look for known vulnerabilities in the code that the binary reaches; needs the network
	go run golang.org/x/vuln/cmd/govulncheck@v1.10.0 ./cmd/... ./pkg/...

lint: $(GOLANGCI) ## Compile, vet and lint all code, tests included
	go build ./...
	go vet ./...
	go vet -tags full,release,schemathesis ./...
	$(GOLANGCI) run
	for module in $(MODULES); do (cd $$module && go vet -tags full ./... && $(CURDIR)/$(GOLANGCI) run) || exit; done

generate: ## Rewrite schemas/openapi.json and the table in docs/settings.md from the code
	go test ./pkg/internal/web/api ./pkg/internal/service/config -count=1 -run IsCurrent -update

check-api: ## Run schemathesis (pip install schemathesis) against the OpenAPI document
	go test -tags schemathesis ./test/e2e -count=1 -run Schemathesis -v

bench: build stack-up ## Measure the pipeline on the servers of stack-up; CASES=throughput runs the first case alone
	bin/waybill bench --kafka-brokers 127.0.0.1:19092 --redis-url redis://127.0.0.1:16379 --cases $(or $(CASES),all)

dist: ## Build archives and .deb packages in dist/; PLATFORMS="linux/amd64" builds fewer
	go run ./deploy/dist $(PLATFORMS)

stack-up: ## Start Apache Kafka on 127.0.0.1:19092 and Redis on 127.0.0.1:16379
	go run ./test/stack/cmd up

stack-down: ## Stop them and delete their data
	go run ./test/stack/cmd down

$(GOLANGCI):
	GOBIN=$(CURDIR)/bin go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(GOLANGCI_VERSION)
	mv bin/golangci-lint $@
