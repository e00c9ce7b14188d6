PYTHON ?= python3
BIN = .venv/bin

.PHONY: demo test test-slow lint pytest docs

demo: .venv/installed
	$(BIN)/nmqd demo

test: .venv/installed-test
	$(MAKE) --jobs=2 --output-sync --no-print-directory lint pytest

lint: .venv/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

pytest: .venv/installed-test
	$(BIN)/pytest -n 2 -m "not slow"

test-slow: .venv/installed-test
	$(BIN)/pytest -n 2 -m slow
	$(BIN)/pytest -n 2 benchmarks/tests

docs: .venv/installed-docs
	rm -rf build/docs docs/gallery docs/generated
	$(BIN)/sphinx-build --quiet --fail-on-warning docs build/docs
	@echo "Open build/docs/index.html"

.venv/installed: setup.cfg pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --no-compile --editable .
	touch $@

.venv/installed-%: .venv/installed
	$(BIN)/pip install --quiet --no-compile --editable ".[$*]"
	touch $@
