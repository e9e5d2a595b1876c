PYTHON ?= python3
COMMIT ?= HEAD
BIN := .venv/bin

.PHONY: demo test bench compare calibrate gallery

demo: .venv/.base
	$(BIN)/rarenet check feedback --level 20,100,1000

test: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/pyright
	$(BIN)/pytest -n 2 --dist worksteal

bench: .venv/.bench
	$(BIN)/python benchmarks/run.py

compare: .venv/.base
	$(BIN)/python benchmarks/against_release.py $(COMMIT)

calibrate: .venv/.base
	$(BIN)/python benchmarks/calibration.py
	$(BIN)/python benchmarks/unkind_study.py --methods all --processes 2 --write-docs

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
