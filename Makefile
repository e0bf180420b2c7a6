PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/pip install --quiet --disable-pip-version-check --constraint requirements.lock
NATIVE := $(shell find cuda_kernels -type f)
NVCC := $(shell command -v nvcc) $(wildcard /usr/local/cuda/bin/nvcc)
INSTALL := PATH="$(CURDIR)/$(BIN):$$PATH" $(PIP) --no-build-isolation --config-settings=build-dir=build/venv --editable
QUICK := tests/test_*.py tests/engine tests/nest tests/tasks
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n logical --maxprocesses 4 --dist worksteal

.PHONY: setup train test quick test-gpu check docs bench lock

setup: .venv/test.done

train: .venv/run.done
	$(BIN)/python train.py $(ARGS)

test: setup
	$(PYTEST) $(ARGS)

quick: setup
	$(PYTEST) -k 'not emulator and not torch' $(QUICK) $(ARGS)

# Fails without a GPU, where `test` would go on with the emulator alone.
test-gpu: setup
	$(BIN)/python -c "from torchsnn_rl.engine import backends; backends.choose('cuda')"
	$(BIN)/pytest -k cuda
	$(BIN)/python -m benchmarks.run gpu

check: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/clang-format --dry-run --Werror $(filter %.h %.cpp %.cu,$(NATIVE))

docs: setup
	$(BIN)/mkdocs build

bench: setup .venv-brian/done
	$(PIP) jax
	$(BIN)/python -m benchmarks.run --brian .venv-brian/bin/python $(ARGS)

lock: setup
	$(BIN)/pip freeze --exclude-editable | sed 's/+cpu$$//' > requirements.lock

$(BIN)/pip:
	$(PYTHON) -m venv .venv

# Changes when nvcc comes or goes, and the build is then made again.
.venv/nvcc: FORCE | $(BIN)/pip
	@echo '$(NVCC)' | cmp -s - $@ || echo '$(NVCC)' > $@
FORCE:

# The build keeps its folder, so a change to one kernel file compiles quickly.
.venv/test.done: EXTRAS := [test]
.venv/run.done .venv/test.done: pyproject.toml requirements.lock CMakeLists.txt .venv/nvcc $(NATIVE)
	$(PIP) torch scikit-build-core nanobind cmake ninja
	$(INSTALL) '.$(EXTRAS)'
	@$(BIN)/torchsnn-info
	@touch .venv/run.done $@

# Brian2 needs an older NumPy than we lock.
.venv-brian/done:
	$(PYTHON) -m venv .venv-brian
	.venv-brian/bin/pip install --quiet 'brian2==2.9.*' 'numpy<2.3' setuptools
	@touch $@
