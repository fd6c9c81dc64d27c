GO ?= go
VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null || echo devel)
LINT_VERSION := 2.15.0

# The race detector needs a C compiler with its headers.
RACE = $(shell $$($(GO) env CC) -include stdlib.h -fsyntax-only -x c - </dev/null >/dev/null 2>&1 && echo -race)
LINT = $(if $(filter $(LINT_VERSION),$(shell golangci-lint version --short 2>/dev/null)),golangci-lint,\
	$(GO) run github.com/golangci/golangci-lint/v2/cmd/golangci-lint@v$(LINT_VERSION))

export CGO_ENABLED := 0
export PATH := $(PATH):/usr/sbin

.PHONY: build demo run test lint vet planted interop bench dist clean

build:
	$(GO) build -o bin/mcptt ./cmd/mcptt

demo: build
	bin/mcptt demo

run: build
	bin/mcptt serve --config testdata/lab/mcptt.yaml

# A simulated world runs on one goroutine, so the race detector, which is ten times slower there, gets only a
# sample of them (-short). Many tests wait for sockets and timers, so more packages run at once than there are cores.
test:
	$(if $(RACE),CGO_ENABLED=1 GORACE=atexit_sleep_ms=0 $(GO) test -race,$(GO) test) -short -p 4 ./...
	$(GO) test ./engine/sim/...

lint:
	$(LINT) run ./...

vet:
	$(GO) vet ./...
	$(GO) vet -tags interop ./...

# The explorer must find each of the faults that this plants in the server's source.
planted:
	$(GO) test -count 1 -v ./engine/sim/internal/planted -plant

# MCPTT_REFERENCE names the folder of outside schemas and captured traffic.
interop:
	.ci/install sipp=sip-tester tshark xmllint=libxml2-utils xmlsec1 etcd=etcd-server chromium kamailio ip=iproute2 unshare=util-linux
	$(GO) test -tags interop -run '^TestInterop' -p 1 -count 1 -timeout 30m ./...

bench:
	.ci/install kamailio rtpengine=rtpengine-daemon
	$(GO) run ./cmd/bench $(BENCHFLAGS)

dist:
	rm -rf dist
	GO='$(GO)' packaging/archive '$(VERSION)' amd64 arm64
	GOOS=darwin GOARCH=arm64 $(GO) build ./...
	GOOS=windows GOARCH=amd64 $(GO) build ./...

clean:
	rm -rf bin dist
