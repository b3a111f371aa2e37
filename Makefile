PYTHON ?= python3
NEWEST_PYTHON ?= $(shell for minor in $$(seq 30 -1 11); do \
	python3.$$minor -c '' 2>/dev/null && echo python3.$$minor && break; done)
TESTS ?= -n auto --maxprocesses 8
BIN := .venv/bin
MKDOCS := NO_MKDOCS_2_WARNING=1 $(BIN)/python -m mkdocs
PACKAGES := spectraq validation sim analytic scenarios
# pip would make the bytecode on one core, and for the libraries' own tests too.
INSTALL := $(BIN)/pip install --quiet --no-compile --editable
BYTECODE := $(BIN)/python -m compileall -qq -j 0 -x '/site-packages/.*/tests/' .venv/lib $(PACKAGES) || true

.PHONY: demo test test-oldest test-newest lint studies coverage bench schema docs serve-docs renew-docs

demo: .venv/with-package
	$(BIN)/spectraq compare demo --seed 1

test: .venv/with-dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --maxprocesses 8 --dist worksteal

# These two make a fresh environment each time. TESTS narrows what they run.
test-oldest:
	$(PYTHON) -m venv --clear .venv-oldest
	.venv-oldest/bin/python tests/helpers/oldest_versions.py > .venv-oldest/constraints.txt
	.venv-oldest/bin/pip install --quiet --constraint .venv-oldest/constraints.txt --editable ".[dev]"
	OPENBLAS_NUM_THREADS=1 .venv-oldest/bin/pytest -q $(TESTS)

test-newest:
	$(NEWEST_PYTHON) -m venv --clear .venv-newest
	.venv-newest/bin/python --version
	.venv-newest/bin/pip install --quiet --editable ".[dev]"
	OPENBLAS_NUM_THREADS=1 .venv-newest/bin/pytest -q $(TESTS)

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
	$(INSTALL) .
	$(BYTECODE)
	touch $@

.venv/with-%: pyproject.toml | $(BIN)/python
	$(INSTALL) ".[$*]"
	$(BYTECODE)
	touch $@
