# Each target sets up what it needs in a virtual environment of its own.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
SOURCES := pyproject.toml setup.py $(shell find skbregman -name '*.pyx' -o -name '*.pxd' -o -name '*.pxi' -o -name '*.h')

.PHONY: demo test test-slow test-partners build-oldest test-oldest test-fma lint docs bench fuzz clean

demo: $(VENV)/built
	$(BIN)/python examples/demo.py

# The tests run in two processes, so each keeps to one BLAS thread.
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n 2 --dist worksteal

test: $(VENV)/built $(VENV)/extra-test
	$(PYTEST) -m "not slow"

test-slow: $(VENV)/built $(VENV)/extra-test
	$(PYTEST) -m slow

# scikit-survival may hold scikit-learn back, so it comes with the docs and not with the other tests.
# skl2onnx can need that older scikit-learn too.
test-partners: $(VENV)/built $(VENV)/extra-test $(VENV)/extra-doc
	$(PYTEST) tests/test_survival_curves.py tests/test_export.py

OLDEST := VENV=$(VENV)-oldest PINS='--constraint .ci/oldest.txt'

build-oldest:
	$(MAKE) $(VENV)-oldest/extra-test $(OLDEST)

test-oldest:
	$(MAKE) test test-slow $(OLDEST)

# The checkout keeps its own kernels, since a copy of it is built and tested.
test-fma:
	copy=$$(mktemp -d) && git ls-files -z | xargs -0 cp --parents -t $$copy \
		&& CFLAGS='-mfma -ffp-contract=fast' $(MAKE) -C $$copy test test-slow VENV=.venv; \
		status=$$?; rm -rf $$copy; exit $$status

lint: $(VENV)/built $(VENV)/extra-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/built $(VENV)/extra-bench
	$(BIN)/python -m benchmarks $(ONLY)

docs: $(VENV)/built $(VENV)/extra-doc
	$(BIN)/python -m sphinx -W --keep-going -q doc doc/_build/html

# This installs a copy built with Cython's bounds checks, and runs where only that can be imported.
# Python's debugging allocator finds writes past the ends of the kernels' own buffers.
fuzz:
	$(PYTHON) -m venv $(VENV)-fuzz
	SKBREGMAN_BOUNDSCHECK=1 $(VENV)-fuzz/bin/python -m pip install --quiet ".[dask]" bed-reader
	ln -sfn "$(CURDIR)/tests" $(VENV)-fuzz/tests
	cd $(VENV)-fuzz && PYTHONMALLOC=debug OPENBLAS_NUM_THREADS=1 bin/python -m tests.fuzz $(ARGS)

clean:
	rm -rf .venv* build dist *.egg-info doc/_build doc/auto_examples doc/generated
	find skbregman -name '*.so' -delete

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# With PINS, the build uses the pinned Cython and scipy too.
$(VENV)/built: $(SOURCES) | $(BIN)/python
	@echo "Compiling skbregman's kernels. This takes a minute or two, and happens once."
	@$(if $(PINS),$(BIN)/python -m pip install --quiet --upgrade $(PINS) setuptools Cython scipy)
	@$(BIN)/python -m pip install --quiet $(if $(PINS),$(PINS) --no-build-isolation) --editable .
	@touch $@

# Asking pip for ".[extra]" would compile again, so it is given only the extra's requirements.
$(VENV)/extra-%: pyproject.toml | $(VENV)/built
	@echo "Installing the $* requirements."
	@$(BIN)/python -c 'import importlib.metadata as m; print(*m.requires("skbregman"), sep="\n")' \
		| sed -n 's/; extra == "$*"$$//p' > $@.txt
	@$(BIN)/python -m pip install --quiet $(PINS) --requirement $@.txt
	@touch $@
