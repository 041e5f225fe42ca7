PYTHON ?= python3
BIN := .venv/bin
PYTEST := OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2 --dist worksteal --durations 15

.PHONY: install compile demo test test-all lint test-wheel test-install test-lowest docs

install: compile

# On all cores. It ends at once if the source has not changed.
compile: .venv/.installed
	$(BIN)/swipt-gym compile

demo: compile
	$(BIN)/swipt-gym demo

# A test that needs another extra is skipped, unless that is installed.
test: .venv/.installed-test compile
	$(PYTEST) -m "not slow"

# With every extra, and the slow tests: statistics, training, clusters, the docs' code and the notebook.
test-all: .venv/.installed-dev compile
	$(PYTEST)

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The site, in build/site. A broken link fails it.
docs: .venv/.installed-dev
	$(BIN)/mkdocs build

# The quick tests, on the lowest versions that pyproject.toml admits.
test-lowest: .venv/.installed-dev
	tests/lowest.sh $(BIN)/python

# Installs a wheel outside the checkout, and runs the demo from it.
test-wheel: .venv/.installed-dev
	tests/install.sh $(BIN)/python wheel

# Then the same from a git URL, which takes what is committed.
test-install: test-wheel
	tests/install.sh $(BIN)/python git

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/pip install --constraint constraints.txt --editable .
	touch $@

.venv/.installed-test: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/pip install --constraint constraints.txt --editable ".[test]"
	touch $@ .venv/.installed

.venv/.installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/pip install --constraint constraints.txt --editable ".[dev]"
	touch $@ .venv/.installed .venv/.installed-test
