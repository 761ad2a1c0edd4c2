PYTHON ?= python3
BIN := .venv/bin

.PHONY: setup demo test long manual lint bench campaign teeth kills firmware firmware-test firmware-fuzz

setup: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit("fatigue-rig needs Python 3.11 or later: make PYTHON=python3.11" if sys.version_info < (3, 11) else 0)'
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable .
	$(BIN)/python -m compileall -q spectra drivers sim rig
	touch $@

.venv/installed-dev: .venv/installed
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@

demo: setup
	$(BIN)/rig demo

test: .venv/installed-dev
	$(BIN)/python -m pytest -q -n 2 --dist worksteal

long: .venv/installed-dev
	$(BIN)/python -m pytest -q -n 2 -m long
	cd tests && OPENBLAS_NUM_THREADS=1 ../$(BIN)/python -m campaign --seeds 200

manual: .venv/installed-dev
	$(BIN)/python -m pytest -q -n 2 -m manual

lint: .venv/installed-dev
	$(BIN)/ruff format --check .
	$(BIN)/ruff check .
	$(BIN)/mypy
	$(BIN)/mypy --platform win32
	$(BIN)/lint-imports

firmware:
	$(MAKE) -C firmware PYTHON=$(PYTHON)

firmware-test: .venv/installed-dev
	$(BIN)/python -m pytest -q -m 'firmware and not campaign'

firmware-fuzz: .venv/installed-dev
	FUZZ_SECONDS=600 $(BIN)/python -m pytest -q -s -m firmware --timeout 900 -k fuzz

bench: .venv/installed-dev
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[bench]'
	$(BIN)/python benchmarks/every.py

campaign: .venv/installed-dev
	cd tests && OPENBLAS_NUM_THREADS=1 ../$(BIN)/python -m campaign --seeds 10000

teeth: .venv/installed-dev
	cd tests && OPENBLAS_NUM_THREADS=1 ../$(BIN)/python -m campaign --teeth

kills: .venv/installed-dev
	$(BIN)/python -m pytest -q -s -m campaign
	set -e; for seed in 1 2; do \
	  $(BIN)/python benchmarks/kill_campaign.py --seed $$seed --kills 500; \
	  $(BIN)/python benchmarks/kill_campaign.py --seed $$seed --kills 100 --reboots; \
	done
