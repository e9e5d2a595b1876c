PYTHON ?= python3
COMMIT ?= HEAD
BIN := .venv/bin

# A sample from all layers, and the test files that differ from COMMIT. Add more with ALSO=….
QUICK := $(addprefix tests/, test_architecture.py chains/test_exact_chains.py releases cli \
	analytic/models analytic/problems analytic/test_decimals.py \
	analytic/files/test_files.py analytic/files/test_tables.py \
	analytic/exact/test_exact.py analytic/derivation/test_overflow.py \
	simulate/walks simulate/networks/test_queue_methods.py simulate/test_guided.py \
	features/test_feature_models.py \
	horizons/test_questions.py horizons/test_exact_horizons.py horizons/test_steady.py \
	reports/test_check.py reports/test_size.py)
TEST_FILES := ':(glob)tests/**/test_*.py'
CHANGED = $(shell git diff --name-only --relative --diff-filter=d $(COMMIT) -- $(TEST_FILES); \
	git ls-files --others --exclude-standard -- $(TEST_FILES))

.PHONY: demo quick test bench compare calibrate gallery

demo: .venv/.base
	$(BIN)/rarenet check feedback --level 20,100,1000

quick: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/pytest -n 2 --dist worksteal $(sort $(QUICK) $(CHANGED) $(ALSO))

test: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/pyright
	$(BIN)/pytest -n 2 --dist worksteal

bench: .venv/.bench
	$(BIN)/python benchmarks/run.py $(PRISM)

compare: .venv/.base
	$(BIN)/python benchmarks/against_release.py $(COMMIT)

calibrate: .venv/.base
	$(BIN)/python benchmarks/calibration.py
	$(BIN)/python benchmarks/unkind_study.py --methods all --processes 2 --write-docs
	$(BIN)/python benchmarks/unkind_study.py 300 --chains --seconds 30 --processes 2 --write-docs
	$(BIN)/python benchmarks/unkind_study.py --systems --seconds 30 --processes 2 --write-docs
	$(BIN)/python benchmarks/laws_study.py

gallery: .venv/.base
	$(BIN)/python docs/gallery.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.dev .venv/.bench: .venv/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
