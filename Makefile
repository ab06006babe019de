# `make demo` and `make test` each do all their set-up from a fresh clone.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
export PYTHON
export PATH := $(abspath $(BIN)):$(PATH)
# Exact versions, so that another project's release changes nothing here.
CONSTRAINTS := tools/constraints.txt
INSTALL := $(BIN)/pip install --quiet --constraint $(CONSTRAINTS)

.PHONY: demo test lint generated benchmarks engine-trials random-fortran rounding floors constraints
.PHONY: compilers test-tools java lapack tapenade

demo: $(VENV)/installed
	@$(BIN)/fpsens airfoil naca0012 --mach 0.8 --alpha 1.25 --hessian

# One thread in each worker: the workers already fill the cores.
test: $(VENV)/installed-test java lapack
	$(MAKE) --no-print-directory -j2 generated test-tools lint
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n auto --maxprocesses 8 --dist loadfile

lint: $(VENV)/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/fortitude check

# Elsewhere than on x86-64 Linux Tapenade cannot run, and the tests that need it skip.
ifeq ($(shell uname -sm),Linux x86_64)
generated: tapenade
	$(BIN)/python tools/tapenade/regenerate.py --check

java: | compilers
	@sh tools/system-packages.sh java

lapack: java
	@sh tools/system-packages.sh lapack

tapenade: $(VENV)/installed java
	$(BIN)/fpsens tapenade status >/dev/null 2>&1 || $(BIN)/fpsens tapenade install
else
java lapack:

generated tapenade:
	@echo "Tapenade runs on x86-64 Linux only: the generated code is not compared here."
endif

benchmarks: $(VENV)/installed-bench tapenade
	$(BIN)/python benchmarks/run.py

# Thousands of fixed points against the plain loop; TRIAL="Markov --seeds 50" picks others.
engine-trials: $(VENV)/installed-test
	OMP_NUM_THREADS=1 PYTHONPATH=tests $(BIN)/python -m support.engine_trials $(TRIAL)

# Thousands of random programs against gfortran; TRIAL="--first 5000 --count 100" picks others.
random-fortran: $(VENV)/installed-test tapenade
	PYTHONPATH=tests $(BIN)/python -m support.random_fortran $(TRIAL)

# Every method of minimize, from first designs that differ only by rounding. To round in other ways,
# set OPENBLAS_CORETYPE, to Haswell or Nehalem for example.
SEEDS ?= 12
rounding: $(VENV)/installed
	OMP_NUM_THREADS=1 PYTHONPATH=tests $(BIN)/python -m support.rounding $(SEEDS)

# The tests, with the lowest version of each package that pyproject.toml allows. It takes the lowest
# Python too: those versions have no wheels for much later ones.
FLOORS ?= build/floors
FLOORS_INSTALL = $(FLOORS)/bin/pip install --quiet --constraint $(FLOORS)/floors.txt
TESTS ?= tests --ignore tests/test_packaging.py
floors: export PATH := $(abspath $(FLOORS))/bin:$(PATH)
floors: java
	$(PYTHON) -m venv $(FLOORS)
	$(PYTHON) tools/floors.py > $(FLOORS)/floors.txt
	$(FLOORS_INSTALL) meson-python meson ninja numpy
	$(FLOORS_INSTALL) --no-build-isolation ".[test]"
	$(FLOORS)/bin/fpsens tapenade install || echo "The tests that need Tapenade will not run."
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(FLOORS)/bin/pytest $(TESTS)

# Renew the exact versions; then run `make test`. No index's address is written to the list.
constraints: $(VENV)/installed
	$(INSTALL) uv
	$(BIN)/uv pip compile --quiet pyproject.toml tools/constraints.in --all-extras --upgrade \
		--universal --python-version 3.11 --fork-strategy fewest --no-annotate \
		--custom-compile-command "make constraints" --output-file $(CONSTRAINTS)

compilers:
	@sh tools/system-packages.sh cc gfortran pkg-config python

test-tools:
	@sh tools/system-packages.sh mpi chromium || echo "The tests that need these will skip."

# An editable install rebuilds changed Fortran on import, so the build tools stay installed.
$(VENV)/installed: pyproject.toml $(CONSTRAINTS) | compilers
	$(PYTHON) -m venv $(VENV)
	$(INSTALL) meson-python meson ninja numpy
	$(INSTALL) --no-build-isolation --editable .
	@touch $@

$(VENV)/installed-%: $(VENV)/installed
	$(INSTALL) --no-build-isolation --editable ".[$*]"
	@touch $@
