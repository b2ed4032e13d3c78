PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint bench mutate lock

demo: .venv/.installed  ## The real daemon against the simulated plant
	@$(BIN)/bessd-sim demo $(ARGS)

# Three workers fill two cores, as some tests wait. Many start Python anew: hence the cached bytecode.
test: .venv/.installed-dev
	OMP_NUM_THREADS=1 PYTHONDONTWRITEBYTECODE= $(BIN)/pytest -n 3 --dist worksteal $(ARGS)

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.installed-dev  ## ARGS=solvers runs one
	$(BIN)/python -m benchmarks $(ARGS)

mutate: .venv/.installed-dev  ## About a quarter of an hour
	rm -rf mutants
	OMP_NUM_THREADS=1 $(BIN)/mutmut run
	$(BIN)/mutmut results | $(BIN)/python -m tests.survivors

lock:  ## Needs uv
	uv pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate \
		pyproject.toml --all-extras --group dev -o requirements.lock

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "bessd needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml requirements.lock | $(BIN)/python
	$(BIN)/pip install --quiet --disable-pip-version-check -c requirements.lock -e .
	@touch $@

.venv/.installed-dev: .venv/.installed
	$(BIN)/pip install --quiet --disable-pip-version-check -r requirements.lock
	@touch $@
