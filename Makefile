# Each target sets up what it needs in .venv. It takes Python 3.11 or later, and Rust.
PYTHON ?= python3
BIN := $(CURDIR)/.venv/bin
MATURIN := env -u CONDA_PREFIX VIRTUAL_ENV="$(CURDIR)/.venv" PATH="$(BIN):$$PATH" maturin
RUST_SOURCES := Cargo.toml Cargo.lock $(shell find rust -name '*.rs' -o -name Cargo.toml)
# zig links against the glibc of 2012, whatever this machine has.
PORTABLE := $(if $(filter Linux,$(shell uname -s)),--zig --compatibility manylinux2014)

.PHONY: demo test test-shared test-aarch64 test-windows lint bench bench-quick wheel check-wheel check-installs

demo: .venv/.built
	"$(BIN)/vvc-fast" demo --out out

test: .venv/.built .venv/.tools
	cargo test --quiet --locked --package vvc-core
	"$(BIN)/pytest" -n auto --maxprocesses 4 -q

test-shared: .venv/.built .venv/.tools
	@test -d "$$VVC_FAST_SHARED" || { echo "VVC_FAST_SHARED must name the folder of reference cases" >&2; exit 2; }
	"$(BIN)/pytest" -n auto --maxprocesses 4 -q -m shared

# docs/contributing.md lists the cross compiler, the emulator and the Rust target that this needs.
# The library path keeps the loader with its own libc: with that of libc6:arm64, each new thread hangs.
test-aarch64:
	CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_LINKER=aarch64-linux-gnu-gcc \
	CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_RUNNER="qemu-aarch64 -L /usr/aarch64-linux-gnu -E LD_LIBRARY_PATH=/usr/aarch64-linux-gnu/lib" \
	cargo test --quiet --locked --package vvc-core --tests --target aarch64-unknown-linux-gnu

# TESTS is pytest's arguments, and "tasks" for the commands on the examples.
test-windows: TESTS ?= tasks tests
test-windows: .venv/.created
	bash .ci/test-windows $(TESTS)

lint: .venv/.built .venv/.tools
	"$(BIN)/ruff" check
	"$(BIN)/ruff" format --check
	"$(BIN)/mypy"
	"$(BIN)/python" -m mypy.stubtest vvc_fast._core
	"$(BIN)/lint-imports" --no-cache
	"$(BIN)/check-jsonschema" --builtin-schema vendor.github-workflows .github/workflows/*.yml
	cargo fmt --check
	PYO3_PYTHON="$(BIN)/python" cargo clippy --quiet --locked --all-targets -- -D warnings

bench: .venv/.built .venv/.tools
	"$(BIN)/python" -m pip install --quiet --group peers
	"$(BIN)/pytest" -q benches --benchmark-columns=min,median,max,rounds

bench-quick: .venv/.built .venv/.tools
	"$(BIN)/pytest" -q benches -m "not slow" --benchmark-columns=min,median,max,rounds

wheel: .venv/.created $(if $(PORTABLE),.venv/.zig)
	rm -rf dist
	$(MATURIN) build --release --locked $(PORTABLE) --out dist
	$(MATURIN) sdist --out dist

check-wheel: wheel
	PYTHON="$(PYTHON)" bash .ci/check-install wheel

check-installs: wheel
	PYTHON="$(PYTHON)" bash .ci/check-install wheel sdist git

.venv/.created:
	$(PYTHON) -m venv .venv
	"$(BIN)/python" -m pip install --quiet --upgrade "pip>=25.1" "maturin>=1.9,<2"
	touch $@

.venv/.zig: .venv/.created
	"$(BIN)/python" -m pip install --quiet ziglang
	touch $@

.venv/.tools: .venv/.created pyproject.toml Makefile
	"$(BIN)/python" -m pip install --quiet --group tools
# The tests read IEEE 2030.5 files with its data classes alone, and the rest of it is a server.
	"$(BIN)/python" -m pip install --quiet --no-deps gridappsd-2030-5==0.0.2a37
	touch $@

.venv/.built: .venv/.created pyproject.toml $(RUST_SOURCES)
	$(MATURIN) develop --quiet --release --locked
	touch $@
