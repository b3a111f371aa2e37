PYTHON ?= python3
BIN := .venv/bin
MKDOCS := NO_MKDOCS_2_WARNING=1 $(BIN)/python -m mkdocs
PACKAGES := spectraq validation sim analytic scenarios

.PHONY: demo test lint studies coverage bench schema docs serve-docs renew-docs

demo: .venv/with-package
	$(BIN)/spectraq compare demo --seed 1

test: .venv/with-dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --maxprocesses 8

lint: .venv/with-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

studies: .venv/with-dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --maxprocesses 8 -rP -m study

coverage: .venv/with-dev
	$(BIN)/pytest -q -n auto -rP -m study tests/sim/output/test_coverage.py tests/sim/output/test_bands.py

schema: .venv/with-package
	$(BIN)/python -m scenarios.schema > docs/scenario.schema.json

docs: .venv/with-dev
	$(MKDOCS) build

serve-docs: .venv/with-dev
	$(MKDOCS) serve

renew-docs: .venv/with-notebook
	$(BIN)/python -m manual.renew $(PAGES)

bench: .venv/with-bench
	$(BIN)/python -m benchmarks

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/with-package: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	$(BIN)/python -m compileall -q $(PACKAGES)
	touch $@

.venv/with-%: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable ".[$*]"
	$(BIN)/python -m compileall -q $(PACKAGES)
	touch $@
