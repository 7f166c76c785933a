# Each target makes the virtual environment that it needs.
PYTHON ?= python3

.PHONY: demo test validate benchmarks clean

demo: .venv/demo/installed
	.venv/demo/bin/autores tune studies/ruin-gamma.toml --db .venv/demo/autores.db
	.venv/demo/bin/autores estimate studies/ruin-gamma.toml --db .venv/demo/autores.db --precision 1%

test: .venv/dev/installed
	.venv/dev/bin/ruff check .
	.venv/dev/bin/ruff format --check .
	.venv/dev/bin/mypy
	.venv/dev/bin/pytest --numprocesses auto --maxprocesses 8 --dist loadscope

validate: .venv/dev/installed
	.venv/dev/bin/python benchmarks/intervals.py
	.venv/dev/bin/python benchmarks/papers.py

benchmarks: .venv/dev/installed
	.venv/dev/bin/pip install --quiet --editable '.[peers]'
	for name in openturns_peer particles_peer grid waits scaling; do \
		.venv/dev/bin/python benchmarks/$$name.py || exit; \
	done

.venv/demo/installed: pyproject.toml
	$(PYTHON) -m venv .venv/demo
	.venv/demo/bin/pip install --quiet --editable .
	touch $@

.venv/dev/installed: pyproject.toml
	$(PYTHON) -m venv .venv/dev
	.venv/dev/bin/pip install --quiet --editable '.[dev]'
	touch $@

clean:
	rm -rf .venv .cache .mypy_cache .pytest_cache .ruff_cache .hypothesis
