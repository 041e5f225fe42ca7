PYTHON ?= python3
BIN := .venv/bin

.PHONY: install demo test lint test-install

install: .venv/.installed

demo: .venv/.installed
	$(BIN)/swipt-gym demo

test: .venv/.installed-dev
	OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2 --dist worksteal --durations 15

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Installs a wheel and a git URL outside the checkout, and runs the demo from each.
test-install: .venv/.installed-dev
	tests/install.sh $(BIN)/python

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/pip install --constraint constraints.txt --editable .
	touch $@

.venv/.installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/pip install --constraint constraints.txt --editable ".[dev]"
	touch $@ .venv/.installed
