PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/pip install --quiet --constraint constraints.txt --editable

.PHONY: demo test lint test-lowest

demo: .venv/.base
	$(BIN)/prefnet demo

test: .venv/.dev
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Each dependency at its declared lower bound, and what those need at its latest. On Linux, that
# torch brings several GB of CUDA libraries.
LOWEST := build/lowest
QUICK_TESTS := tests/test_released_api.py tests/test_dependencies.py tests/formats tests/ui/test_terminal.py \
	tests/ui/test_web.py tests/ui/test_pictures.py tests/study/test_optuna.py tests/problem/test_libraries.py

test-lowest: | $(BIN)/pip
	$(BIN)/pip install --quiet uv
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python $(LOWEST)
	$(BIN)/uv pip install --quiet --python $(LOWEST) --resolution lowest-direct --editable ".[all]"
	$(BIN)/uv pip install --quiet --python $(LOWEST) httpx ipykernel playwright pulp pytest pytest-xdist
	$(LOWEST)/bin/pytest --numprocesses auto --maxprocesses 4 $(QUICK_TESTS)

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.base: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) ".[frames,web,xlsx]"
	touch $@

.venv/.dev: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) ".[dev]"
	touch $@ .venv/.base
