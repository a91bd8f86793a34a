PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
# The environment's own mpiexec must come first, to match the MPI library beside it.
export PATH := $(abspath $(BIN)):$(PATH)

.PHONY: demo test lint benchmark install

demo: install
	$(BIN)/mpiexec -n 2 $(BIN)/python -m distsp jobs/aircond-10k.toml

test: install
	$(BIN)/python -m pytest

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmark: install
	$(BIN)/python -m pip install --quiet --editable ".[benchmarks]"
	$(BIN)/python -m scaling_studies.iteration_speed
	$(BIN)/python -m scaling_studies.reading
	$(BIN)/python -m scaling_studies.million
	$(BIN)/python -m scaling_studies.slow_rank
	$(BIN)/python -m scaling_studies.picks
	$(BIN)/python -m scaling_studies.gap_against_time docs/gap-against-time.png
	$(BIN)/python -m scaling_studies.integer_bounds
	$(BIN)/python -m scaling_studies.integer_peer
	$(BIN)/python -m scaling_studies.bound_against_rho docs/bound-against-rho.png

install: $(VENV)/installed

$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable ".[mpich,dev]"
	touch $@
