PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/installed
OLDEST ?= .venv-oldest

.PHONY: demo test test-all test-oldest lint bench docs

$(INSTALLED): pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable '.[mpich,dev,docs]'
	touch $@

demo: $(INSTALLED)
	$(BIN)/mpiexec -n 2 $(BIN)/decomp compare examples/ihs.toml
	$(BIN)/mpiexec -n 2 $(BIN)/decomp compare examples/bess.toml

# Where Python may not keep bytecode, each of the tests' hundreds of processes would compile the source again.
test: $(INSTALLED)
	$(BIN)/python -m compileall -q decomp models scenarios
	$(BIN)/pytest --numprocesses 2 --dist worksteal -m 'not exhaustive'

test-all: $(INSTALLED)
	$(BIN)/pytest

# Every declared minimum at once, in an environment of its own. TESTS narrows the run.
test-oldest:
	$(PYTHON) -m venv --clear $(OLDEST)
	sed -n '/^dependencies/,/^dev/ s/^[^#"]*"\([a-z0-9-]*\)>=\([0-9.a-z]*\).*/\1==\2/p' pyproject.toml > $(OLDEST)/pins.txt
	$(OLDEST)/bin/pip install --quiet --constraint $(OLDEST)/pins.txt --editable '.[mpich]' hypothesis openpyxl pytest
	$(OLDEST)/bin/pytest -m 'not exhaustive' $(TESTS)

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(INSTALLED)
	$(BIN)/mkdocs build

bench: $(INSTALLED)
	$(BIN)/python benchmarks/run.py $(if $(PRICES),--prices '$(PRICES)') $(if $(IHS_LIMIT),--ihs-limit '$(IHS_LIMIT)')
