VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-slow lint docs benchmarks

demo: $(VENV)/.installed
	$(BIN)/degbayes analyze examples/simulated_wear.csv --threshold 0.8 --seed 1

test: $(VENV)/.installed-test
	$(BIN)/pytest -n 2 --dist loadfile -rfEs -m "not slow"

test-slow: $(VENV)/.installed-test
	$(BIN)/pytest -n 2 --dist loadfile -m slow

lint: $(VENV)/.installed-test $(VENV)/.installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.installed-docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs docs/_build

benchmarks: $(VENV)/.installed
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/reading.py
	$(BIN)/python benchmarks/real_data.py
	$(BIN)/python benchmarks/switching.py
	$(BIN)/python benchmarks/tail.py
	$(BIN)/python benchmarks/forecast.py
	$(BIN)/python benchmarks/extrapolation.py
	$(BIN)/python benchmarks/rare.py
	$(BIN)/python benchmarks/diffusions.py
	$(BIN)/python benchmarks/fleet.py
	$(BIN)/python benchmarks/backtest.py
	$(BIN)/python benchmarks/calibration.py

$(BIN)/python:
	python="$(or $(PYTHON),$$(sh scripts/find-python))" && "$$python" -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@ $(VENV)/.installed
