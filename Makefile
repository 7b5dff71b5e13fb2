# Each target installs the Debian or Ubuntu packages that it needs, and says so.
VERSION ?= $(shell build/dist/version.sh)
PREFIX ?= /usr/local
export VERSION PREFIX DESTDIR
export LDFLAGS_GO = -X main.version=$(VERSION)

LINT_VERSION = v2.15.0
LINT = .cache/bin/golangci-lint
TAGS = board,interop,update,soak
DEPS = build/deps.sh
OIDC = .cache/npm/node_modules/oidc-provider/package.json

# "make lint" vets every test, under every tag.
TEST = go test -vet=off
# Property tests draw the same cases in every run; 0 draws new ones.
export RAPID_SEED ?= 1

.PHONY: build arm64 demo demo-arm64 console linter lint fixtures test test-board test-interop test-desktop test-update test-s3 soak soak-shift soak-faults soak-simulated fuzz bench install dist clean

build:
	@$(DEPS) build
	go build -ldflags '$(LDFLAGS_GO)' -o bin/ ./agent/cmd/bodycam ./ptt/cmd/mcvideod

arm64:
	@$(DEPS) build arm64
	build/arm64.sh

# VIDEO=clip.y4m and AUDIO=speech.wav replace the test pattern and the tone.
DEMO = go run ./build/demo -out out/demo -video '$(VIDEO)' -audio '$(AUDIO)'

demo: build
	@$(DEMO)

demo-arm64: build arm64
	@$(DEMO) -arm64

console: build
	@go build -o .cache/bin/ ./build/console
	@.cache/bin/console -video '$(VIDEO)' -audio '$(AUDIO)'

# Memory is traded for time.
linter lint: export GOGC = 300

linter: $(LINT)

# Most of the linter never runs here, so only its type checker and analysers are optimised.
$(LINT):
	@echo "Installing golangci-lint $(LINT_VERSION) in .cache/bin"
	GOBIN=$(CURDIR)/.cache/bin go install -gcflags 'github.com/...=-N -l -dwarf=false' -ldflags '-s -w' \
		github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(LINT_VERSION)

lint: linter
	@$(DEPS) build
	go vet -tags $(TAGS) ./...
	$(LINT) run ./...

test: lint
	@$(DEPS) build test
	$(TEST) ./...

# The slower suites make these themselves if they are missing.
fixtures:
	@$(DEPS) build test arm64 board
	build/footage.sh >/dev/null
	build/internal/vboard/kernel.sh .cache/board/kernel
	build/arm64.sh

test-board:
	@$(DEPS) build arm64 board
	$(TEST) -count=1 -timeout 20m -tags board ./build/e2e/board/
	$(TEST) -count=1 -tags board ./build/bench/
	build/arm64.sh go test -trimpath -vet=off -run 'PredictedFrames|NoisyMacroblock|VectorKernels' ./codec/openh264/ ./codec/picture/

# The identity server that the log-in is tested against.
$(OIDC):
	@command -v npm >/dev/null || $(DEPS) node
	npm install --prefix .cache/npm --no-save --no-audit --no-fund --ignore-scripts --loglevel error oidc-provider@9.13.3

test-interop: $(OIDC)
	@$(DEPS) build test interop
	$(TEST) -count=1 -p 1 -tags interop ./ptt/internal/interop/ ./build/e2e/keys/
	$(TEST) -count=1 -timeout 20m -tags interop ./build/e2e/interop/ ./build/e2e/console/
	$(TEST) -count=1 -timeout 20m -p 1 -tags interop -run 'Demo|Network' ./build/e2e/call/ ./build/e2e/network/
	$(TEST) -count=1 -tags interop -run 'RealRAUC|TestRoot' ./agent/internal/update/ ./agent/internal/provision/
	$(TEST) -count=1 -tags interop -run WalkThrough/laptop ./build/e2e/start/
	$(TEST) -count=1 -tags interop -skip 'Firefox|Wine' ./build/e2e/export/

test-desktop:
	@$(DEPS) build test interop desktop
	$(TEST) -count=1 -timeout 20m -tags interop ./build/e2e/export/

test-update:
	@$(DEPS) build arm64 board update
	$(TEST) -count=1 -timeout 90m -p 1 -tags update ./build/e2e/update/ ./build/e2e/dist/
	$(TEST) -count=1 -timeout 20m -tags interop ./build/e2e/start/

test-s3:
	@$(DEPS) build test s3
	$(TEST) -count=1 -timeout 20m -tags interop -run Ceph ./build/e2e/evidence/

# The parts run side by side, and each prints its output when a command ends.
soak:
	@$(DEPS) build test arm64 board
	@$(MAKE) --no-print-directory -j3 -k -Oline soak-shift soak-faults soak-simulated

soak-shift:
	$(TEST) -count=1 -timeout 60m -v -tags soak ./build/e2e/soak/

soak-faults:
	$(TEST) -count=1 -timeout 60m -p 1 -v -tags soak ./build/e2e/evidence/ ./build/e2e/network/
	$(TEST) -count=1 -timeout 20m -v -tags board,soak -run '^TestLibcamera$$' ./build/e2e/board/

UBSAN = -fsanitize=undefined -fno-sanitize-recover=all

# These take all the processor that they get, so they yield to the tests in real time.
soak-simulated:
	nice $(TEST) -count=1 -timeout 60m -v -tags soak -run '^TestShiftOf|^TestKillsRepeatNoNonce' ./ptt/ ./agent/internal/app/ ./modem/ ./ptt/internal/client/media/ ./ptt/internal/network/control/
	nice $(TEST) -count=1 -timeout 60m ./agent/internal/shift/ -shifts 1000000
	CGO_CFLAGS='-O2 -g $(UBSAN)' CGO_LDFLAGS='$(UBSAN)' nice $(TEST) -count=1 -timeout 60m -asan -run 'Hard|PredictedFrames|Noisy' ./codec/openh264/ -trials 300

# Each fuzz target runs for FUZZTIME.
FUZZTIME ?= 2m

fuzz:
	@$(DEPS) build test
	build/fuzz.sh $(FUZZTIME)

bench: build
	@$(DEPS) test arm64 bench
	go run ./build/bench
	go run ./ptt/internal/tools/drive/cmd $(TRACES)
	go test -run '^$$' -bench Clients -benchtime 2000x ./ptt/internal/network/server

install: build
	build/dist/install.sh

dist:
	@$(DEPS) build arm64 dist
	build/dist/dist.sh

clean:
	rm -rf bin dist out
