# Each target makes the virtual environment that it needs.
PYTHON ?= python3

.PHONY: demo test test-slow lint bench clean

demo: .venv-demo/ready
	.venv-demo/bin/gwgform elasticity demos/data/plate.msh --E 1.5 --nu 0.4999 \
		--fix left --traction right "0.01, 0" --output plate.vtu --png plate.png

test: .venv-dev/ready
	.venv-dev/bin/python -m pytest -q -n auto --maxprocesses 4

test-slow: .venv-dev/ready
	.venv-dev/bin/python -m pytest -q -n auto --maxprocesses 4 -m slow

lint: .venv-dev/ready
	.venv-dev/bin/ruff check .
	.venv-dev/bin/ruff format --check .
	.venv-dev/bin/mypy

bench: .venv-bench/ready
	.venv-bench/bin/python benchmarks/run.py

EXTRAS_demo = [plot]
EXTRAS_dev = [dev]
EXTRAS_bench = [bench]

.PRECIOUS: .venv-%/ready
.venv-%/ready: pyproject.toml
	$(PYTHON) -m venv .venv-$*
	.venv-$*/bin/python -m pip install --quiet --editable ".$(EXTRAS_$*)"
	touch $@

clean:
	rm -rf .venv-* build dist *.egg-info
