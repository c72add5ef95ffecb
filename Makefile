# Each target sets up what it needs in .venv.
PYTHON ?= python3
VENV := .venv
export PATH := $(abspath $(VENV))/bin:$(PATH)
# Packages are installed without bytecode, so Python must be free to cache what it imports.
unexport PYTHONDONTWRITEBYTECODE

CPP := $(shell find src -name '*.[ch]pp' -o -name '*.[ch]')
SOURCES := pyproject.toml meson.build meson.options $(shell find src -type f -not -name '*.pyc')
PIP := $(VENV)/bin/pip install --quiet --no-compile --progress-bar off --disable-pip-version-check
BUILD := $(PIP) --no-build-isolation --no-deps
# Each worker has one processor, so only tests that ask for threads get them, and those do not spin.
IN_WORKERS := OMP_NUM_THREADS=1 OMP_WAIT_POLICY=passive
PYTEST := $(IN_WORKERS) pytest -q -n auto --maxprocesses 8 --dist worksteal

.PHONY: bench demo docs tutorials test test-clang test-aarch64 test-lowest lint format sanitize packaging clean

demo: $(VENV)/.installed
	@$(VENV)/bin/aodl demo --figure aodl-demo.png

# The site needs no compiled core. A broken link or docstring fails the build.
docs: $(VENV)/.tools
	rm -rf docs/api build/docs build/doctrees
	$(VENV)/bin/sphinx-build --quiet --fail-on-warning --doctree-dir build/doctrees docs build/docs
	@echo "Open build/docs/index.html"

tutorials: $(VENV)/.tools $(VENV)/.installed
	$(VENV)/bin/python tools/run_tutorials.py

# Writes the manual's tables and pictures: all with DATA, else the quick ones. PART picks some.
# Run nothing else meanwhile.
bench: $(VENV)/.installed $(VENV)/.peers
	$(VENV)/bin/python bench/refresh.py $(if $(DATA),--data "$(DATA)") --part "$(PART)"

# Compiler warnings are errors here, and never in a user's build. All tests run on the best
# instruction set, and the small ones marked `core` on the others too.
test: lint
	$(BUILD) -Cbuild-dir=build/strict -Csetup-args=-Dwarning_level=2 -Csetup-args=-Dwerror=true .
	touch $(VENV)/.installed
	$(PYTEST)
	for isa in $$(python -c 'import aodl; print(*aodl.build_info()["available_isas"][:-1])'); do \
	  echo "Instruction set: $$isa"; AODL_ISA=$$isa $(PYTEST) -m "core and not large" || exit 1; done

test-clang test-aarch64 test-lowest: test-%: $(VENV)/.tools
	$(IN_WORKERS) tools/check_platform.sh $*

lint: $(VENV)/.tools
	$(VENV)/bin/ruff check
	$(VENV)/bin/ruff format --check
	$(VENV)/bin/mypy
	@$(VENV)/bin/clang-format --dry-run --Werror $(CPP)

format: $(VENV)/.tools
	$(VENV)/bin/ruff format
	@$(VENV)/bin/clang-format -i $(CPP)

# Python itself is not instrumented, so the runtime is preloaded and its own leaks are ignored.
# The core runs some 20 times slower, so the docs and the largest tests are left out.
sanitize: $(VENV)/.tools
	CXXFLAGS="-O1 -g1 -fno-sanitize-recover=all" $(BUILD) --upgrade --target build/sanitized \
	  -Cbuild-dir=build/sanitize -Csetup-args=-Disas=native \
	  -Csetup-args=-Db_sanitize=address,undefined -Csetup-args=-Db_lundef=false \
	  -Csetup-args=-Dbuildtype=plain -Csetup-args=-Db_ndebug=false .
	LD_PRELOAD="$$($(CXX) -print-file-name=libasan.so) $$($(CXX) -print-file-name=libstdc++.so)" \
	  ASAN_OPTIONS=detect_leaks=0:allocator_may_return_null=1:malloc_context_size=3 \
	  PYTHONPATH=$(abspath build/sanitized) $(PYTEST) --capture=sys -m "not system and not large" --ignore tests/project

packaging: $(VENV)/.tools
	tools/check_packaging.sh

clean:
	rm -rf $(VENV) build dist docs/api aodl-demo.png

$(VENV)/pyvenv.cfg:
	@echo "Making a Python environment in $(VENV) ..."
	@$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: $(VENV)/pyvenv.cfg $(SOURCES)
	@echo "Fetching packages and compiling the core for this processor: about two minutes ..."
	@$(PIP) -Csetup-args=-Disas=native ".[plot]"
	@touch $@

$(VENV)/.tools: $(VENV)/pyvenv.cfg requirements-dev.txt
	$(PIP) -r requirements-dev.txt
	touch $@

$(VENV)/.peers: $(VENV)/.tools pyproject.toml
	$(PIP) $$(sed -nE 's/^bench = \[(.*)\]/\1/p' pyproject.toml | tr -d '",')
	touch $@
