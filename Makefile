# Each target makes the virtual environment that it needs.
PYTHON ?= python3

.PHONY: demo test test-slow test-lowest validate benchmarks clean

demo: .venv/demo/installed
	.venv/demo/bin/autores tune studies/ruin-gamma.toml --db .venv/demo/autores.db
	.venv/demo/bin/autores estimate studies/ruin-gamma.toml --db .venv/demo/autores.db --precision 1%

test: .venv/dev/installed
	.venv/dev/bin/ruff check .
	.venv/dev/bin/ruff format --check .
	.venv/dev/bin/mypy
	.venv/dev/bin/pytest --numprocesses auto --maxprocesses 8 --dist loadscope -m 'not slow'

test-slow: .venv/dev/installed
	.venv/dev/bin/pytest --numprocesses auto --maxprocesses 8 --dist loadscope -m slow

# A short suite, on the lowest version of each library that pyproject.toml allows.
LOWEST_TESTS = tests/engine tests/exact tests/storage/test_formats.py tests/storage/test_mirror.py \
	tests/cli/test_tune.py tests/python/test_domains.py tests/python/test_static.py \
	tests/running/test_pool.py

test-lowest: .venv/lowest/installed
	.venv/lowest/bin/pytest --numprocesses auto --maxprocesses 8 --dist loadscope $(LOWEST_TESTS)

validate: .venv/dev/installed
	.venv/dev/bin/python -m validation
	.venv/dev/bin/python benchmarks/intervals.py
	.venv/dev/bin/python benchmarks/costly.py
	.venv/dev/bin/python benchmarks/papers.py

benchmarks: .venv/dev/installed
	.venv/dev/bin/pip install --quiet --editable '.[peers]'
	for name in openturns_peer particles_peer grid plain_python waits steps scaling; do \
		.venv/dev/bin/python benchmarks/$$name.py || exit; \
	done
	.venv/dev/bin/python benchmarks/costly.py --peer

.venv/demo/installed: pyproject.toml
	$(PYTHON) -m venv .venv/demo
	.venv/demo/bin/pip install --quiet --editable .
	.venv/demo/bin/python -m compileall -q autores storage
	touch $@

.venv/dev/installed: pyproject.toml
	$(PYTHON) -m venv .venv/dev
	.venv/dev/bin/pip install --quiet --editable '.[dev]'
	.venv/dev/bin/python -m compileall -q autores storage
	touch $@

.venv/lowest/installed: pyproject.toml .ci/lowest.py
	$(PYTHON) -m venv .venv/lowest
	.venv/lowest/bin/python .ci/lowest.py > .venv/lowest/constraints.txt
	.venv/lowest/bin/pip install --quiet --constraint .venv/lowest/constraints.txt \
		--editable '.[postgresql]' hypothesis pytest pytest-xdist
	touch $@

clean:
	rm -rf .venv .cache .mypy_cache .pytest_cache .ruff_cache .hypothesis
