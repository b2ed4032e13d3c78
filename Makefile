PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/pip install --quiet --disable-pip-version-check
# Three workers fill two cores, as some tests wait. Many start Python anew: hence the cached bytecode.
WORKERS = 3
PYTEST = OMP_NUM_THREADS=1 PYTHONDONTWRITEBYTECODE= $(BIN)/pytest -n $(WORKERS) --dist worksteal
FAST := rules control services config devices
# The checkout runs as plain Python. With this, the wheel that a user would get runs in its place.
COMPILED := PYTHONSAFEPATH=1 PYTHONPATH="$(CURDIR)/build/compiled:$(CURDIR)"

.PHONY: demo test test-fast test-compiled test-system lint bench bench-year evidence mutate lock

demo: .venv/.installed  ## The real daemon against the simulated plant
	@$(BIN)/bessd-sim demo $(ARGS)

test: .venv/.installed-dev
	$(PYTEST) $(ARGS)

test-fast: WORKERS = 2
test-fast: .venv/.installed-dev  ## The control core, the plant's rules, the site file and the drivers
	$(PYTEST) -m "not slow and not long" $(FAST:%=tests/%) $(ARGS)

test-compiled: build/compiled  ## The same tests, and whether the two give the same bits
	$(COMPILED) $(PYTEST) -o pythonpath= -m "not stand_ins and not system" $(ARGS)

test-system: WORKERS = 0
test-system: .venv/.installed-dev  ## Whole scenarios with real processes, one at a time
	$(PYTEST) -m system $(ARGS)

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: build/compiled  ## ARGS=solvers runs one
	$(COMPILED) $(BIN)/python -m benchmarks $(ARGS)

bench-year: build/compiled  ## ARGS="--days 14" for less
	$(COMPILED) $(BIN)/python -m benchmarks.year $(ARGS)

evidence: .venv-evidence/.installed  ## Against PyBaMM, ANDES and a real plant. ARGS=--short for less
	OMP_NUM_THREADS=1 PYTHONDONTWRITEBYTECODE= .venv-evidence/bin/python -m evidence $(ARGS)

mutate: .venv/.installed-dev  ## About 11 minutes of CPU time
	rm -rf mutants
	OMP_NUM_THREADS=1 $(BIN)/mutmut run
	$(BIN)/mutmut results --all true | $(BIN)/python -m tests.mutation.survivors

lock:  ## Needs uv
	uv pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate \
		pyproject.toml --all-extras --group dev -o requirements.lock
	uv pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate \
		pyproject.toml --group evidence -c requirements.lock -o evidence/requirements.lock

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "bessd needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml requirements.lock | $(BIN)/python
	BESSD_COMPILE=0 $(PIP) -c requirements.lock -e .
	@touch $@

.venv/.installed-dev: .venv/.installed
	$(PIP) -r requirements.lock
	@touch $@

.venv-evidence/.installed: evidence/requirements.lock | $(BIN)/python
	$(BIN)/python -m venv $(@D)
	BESSD_COMPILE=0 $(@D)/bin/pip install --quiet --disable-pip-version-check --no-compile -r $< -e .
	@touch $@

build/compiled: .venv/.installed-dev $(shell find bessd simulator native config systemd -type f ! -name '*.pyc')
	rm -rf $@
	$(PIP) --no-deps --target $@ .
