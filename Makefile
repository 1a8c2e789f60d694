PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/installed

.PHONY: demo test test-all lint bench docs

$(INSTALLED): pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable '.[mpich,dev,docs]'
	touch $@

demo: $(INSTALLED)
	$(BIN)/mpiexec -n 2 $(BIN)/decomp compare examples/ihs.toml
	$(BIN)/mpiexec -n 2 $(BIN)/decomp compare examples/bess.toml

test: $(INSTALLED)
	$(BIN)/pytest --numprocesses 2 --dist worksteal -m 'not exhaustive'

test-all: $(INSTALLED)
	$(BIN)/pytest

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(INSTALLED)
	$(BIN)/mkdocs build

bench: $(INSTALLED)
	$(BIN)/python benchmarks/run.py $(if $(PRICES),--prices '$(PRICES)') $(if $(IHS_LIMIT),--ihs-limit '$(IHS_LIMIT)')
