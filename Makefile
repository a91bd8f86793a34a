PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
# The environment's own mpiexec must come first, to match the MPI library beside it.
export PATH := $(abspath $(BIN)):$(PATH)
# What these tests count, or solve, does not depend on the library.
MPI_TESTS ?= tests/parallel -m "not long" -k "not (test_shares or test_seats or test_overlap or every_method)"
DISTSP_INSTANCES ?= ../shared/smps

.PHONY: all kernels container demo test test-slow test-long test-fresh test-openmpi compiled lint docs benchmark install

all: install

demo: install
	$(BIN)/mpiexec -n 2 $(BIN)/python -m distsp jobs/aircond-10k.toml

container:
	container/build_and_run.sh

# Many tests only wait for other processes. A file's tests share launches, so they stay together.
test: SELECTION = not (slow or long)
test-slow: SELECTION = slow and not long
test-long: SELECTION = long
test test-slow test-long: compiled
	$(BIN)/python -m pytest --numprocesses 3 --dist loadfile -m "$(SELECTION)"

# Every property, on hundreds of examples that are new each time.
test-long: test-fresh
test-fresh: compiled
	$(BIN)/python -m pytest --numprocesses 2 -m hypothesis --hypothesis-profile fresh

# The bytecode, which many tests would otherwise each compile.
compiled: install
	$(BIN)/python -m compileall -q distsp scaling_studies tests

# Open MPI asks for these before it runs as root, or on fewer cores than ranks.
test-openmpi: export OMPI_ALLOW_RUN_AS_ROOT = 1
test-openmpi: export OMPI_ALLOW_RUN_AS_ROOT_CONFIRM = 1
test-openmpi: export PRTE_MCA_rmaps_default_mapping_policy = :oversubscribe
test-openmpi: $(VENV)/openmpi/installed
	PATH="$(abspath $(VENV))/openmpi/bin:$$PATH" python -m pytest --numprocesses 3 $(MPI_TESTS)

lint: $(VENV)/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/installed
	$(BIN)/mkdocs build

benchmark: install
	$(BIN)/python -m pip install --quiet --editable ".[benchmarks]"
	$(BIN)/python -m compileall -q distsp scaling_studies
	$(BIN)/python -m scaling_studies.peers.iteration_speed
	$(BIN)/python -m scaling_studies.ranks.efficiency
	$(BIN)/python -m scaling_studies.ranks.shares
	$(BIN)/python -m scaling_studies.ranks.saving
	$(BIN)/python -m scaling_studies.papers.intervals
	$(BIN)/python -m scaling_studies.limits.reading
	$(BIN)/python -m scaling_studies.limits
	$(BIN)/python -m scaling_studies.limits.footprints
	$(BIN)/python -m tests.differential --others 1
	$(BIN)/python -m scaling_studies.peers.million
	$(BIN)/python -m scaling_studies.ranks.slow_rank
	$(BIN)/python -m scaling_studies.papers.picks
	$(BIN)/python -m scaling_studies.papers.gap_against_time docs/reference/gap-against-time.png
	$(BIN)/python -m scaling_studies.papers.long_horizons
	$(BIN)/python -m scaling_studies.papers.sqdp_table
	$(BIN)/python -m scaling_studies.papers.qcsc_table
	$(BIN)/python -m scaling_studies.papers.assembly
	$(BIN)/python -m scaling_studies.papers.alm_scaling docs/reference/alm-scaling.png
	$(BIN)/python -m scaling_studies.papers.hydro_compliance docs/reference/hydro-compliance.png
	$(BIN)/python -m scaling_studies.papers.integer_bounds
	$(BIN)/python -m scaling_studies.papers.bound_against_rho docs/reference/bound-against-rho.png
	$(BIN)/python -m scaling_studies.large
	$(BIN)/python -m scaling_studies.large.warm_start
	$(BIN)/python -m scaling_studies.peers.pypsa_peer
	$(BIN)/python -m scaling_studies.race.auto_against_methods
	$(BIN)/python -m scaling_studies.families
	$(BIN)/python -m scaling_studies.families.sooner lot_sizing generalised_assignment
	$(BIN)/python -m scaling_studies.projection.accuracy
	$(BIN)/python -m scaling_studies.projection.large_jobs --folder build/projections --picture docs/reference/projection.png
	$(BIN)/python -m scaling_studies.race --folder build/race
	cp build/race/race.png docs/reference

install: $(VENV)/installed kernels

# The build compares the library with its sources, and does nothing if they agree.
kernels: $(VENV)/installed
	$(BIN)/python -m kernel_build

$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable ".[mpich,dev]"
	touch $@

$(VENV)/openmpi/installed: pyproject.toml | kernels
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet --editable ".[gurobi]" hypothesis psutil pytest pytest-xdist openmpi
	touch $@
