PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
INSTALLED := $(VENV)/.installed

.PHONY: install demo test test-quick lint bench

install: $(INSTALLED)

demo: $(INSTALLED)
	$(BIN)/rfobot demo

# The tests start hundreds of processes, each of which would compile the source under PYTHONDONTWRITEBYTECODE.
# One process more than there are cores, since the tests on the wire spend their time waiting.
# Each would take seconds to rewrite the assertions, so a failure shows its local variables instead.
test test-quick: $(INSTALLED)
	$(BIN)/python -m compileall -q bot migrations strategies tests
	$(BIN)/pytest --assert=plain --showlocals \
		--numprocesses $$(($$(nproc) + 1)) --maxprocesses 4 --dist worksteal $(SELECTION)

test-quick: SELECTION := -m "not slow"

bench: $(INSTALLED)
	$(BIN)/python -m benchmarks.race

lint: $(INSTALLED)
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

# At -O1 QuickFIX compiles in under half the time, and runs at much the same speed.
$(INSTALLED): pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' \
		|| { echo "rfobot needs Python 3.11 or later. Name one: make PYTHON=python3.11"; exit 1; }
	@test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	@$(BIN)/python -c 'import quickfix' 2>/dev/null || { \
		command -v $(CXX) >/dev/null \
			|| { echo "QuickFIX needs a C++ compiler, and $(CXX) was not found. On Debian: apt install g++"; exit 1; }; \
		echo "The first build of QuickFIX takes a few minutes. Later runs reuse it."; }
	CXXFLAGS="-O1 -g0" $(BIN)/pip install --quiet --editable ".[dev]"
	@touch $@
