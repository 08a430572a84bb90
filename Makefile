PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
READY := $(VENV)/.installed

# pip would compile every module of every library, which takes longer than installing them. Python instead compiles
# the few that are used, and must be allowed to keep them.
INSTALL := $(BIN)/pip install --quiet --disable-pip-version-check --no-compile --editable
unexport PYTHONDONTWRITEBYTECODE

# $(call patiently,what is happening,command) prints dots for as long as the command runs.
patiently = @printf '%s ' "$(1)"; (while sleep 1 && kill -0 $$$$ 2>/dev/null; do printf .; done) & \
	$(2); status=$$?; kill $$!; echo; exit $$status

.PHONY: run test lint bench

run: $(READY)
	$(BIN)/bankabm compare --regime us-2025 --regime us-forbearance --regime us-high-equity

test: $(READY)-test
	$(BIN)/pytest -q -n 2 --dist worksteal

lint: $(READY)-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(READY)-bench
	$(BIN)/python -m benchmarks

$(BIN)/pip:
	$(call patiently,Making $(VENV),$(PYTHON) -m venv $(VENV))

$(READY): pyproject.toml | $(BIN)/pip
	$(call patiently,Installing bankabm and its libraries,$(INSTALL) .)
	@touch $@

$(READY)-%: $(READY)
	$(call patiently,Installing the tools for make $*,$(INSTALL) ".[$*]")
	@touch $@
