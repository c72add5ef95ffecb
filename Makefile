# Each target sets up what it needs in .venv.
PYTHON ?= python3
VENV := .venv
export PATH := $(abspath $(VENV))/bin:$(PATH)

CPP := $(shell find src -name '*.cpp' -o -name '*.hpp')
SOURCES := pyproject.toml meson.build $(shell find src -type f -not -name '*.pyc')
BUILD := $(VENV)/bin/pip install --quiet --no-build-isolation --no-deps

.PHONY: demo test lint format sanitize packaging clean

demo: $(VENV)/.installed
	$(VENV)/bin/aodl demo --figure aodl-demo.png

# Compiler warnings are errors here, and never in a user's build.
test: lint
	$(BUILD) -Cbuild-dir=build/strict -Csetup-args=-Dwarning_level=2 -Csetup-args=-Dwerror=true .
	touch $(VENV)/.installed
	for isa in $$(python -c 'import aodl; print(*aodl.build_info()["available_isas"])'); do \
	  echo "Instruction set: $$isa"; AODL_ISA=$$isa pytest -q || exit 1; done

lint: $(VENV)/.tools
	$(VENV)/bin/ruff check
	$(VENV)/bin/ruff format --check
	$(VENV)/bin/mypy
	@$(VENV)/bin/clang-format --dry-run --Werror $(CPP)

format: $(VENV)/.tools
	$(VENV)/bin/ruff format
	@$(VENV)/bin/clang-format -i $(CPP)

# Python itself is not instrumented, so the runtime is preloaded and its own leaks are ignored.
sanitize: $(VENV)/.tools
	CXXFLAGS="-O1 -g1 -fno-sanitize-recover=all" $(BUILD) --upgrade --target build/sanitized \
	  -Cbuild-dir=build/sanitize -Csetup-args=-Db_sanitize=address,undefined \
	  -Csetup-args=-Db_lundef=false -Csetup-args=-Dbuildtype=plain -Csetup-args=-Db_ndebug=false .
	LD_PRELOAD="$$($(CXX) -print-file-name=libasan.so) $$($(CXX) -print-file-name=libstdc++.so)" \
	  ASAN_OPTIONS=detect_leaks=0:allocator_may_return_null=1 PYTHONPATH=$(abspath build/sanitized) \
	  pytest -q --capture=sys -m "not system"

packaging: $(VENV)/.tools
	tools/check_packaging.sh

clean:
	rm -rf $(VENV) build dist aodl-demo.png

$(VENV)/pyvenv.cfg:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: $(VENV)/pyvenv.cfg $(SOURCES)
	$(VENV)/bin/pip install ".[plot]"
	touch $@

$(VENV)/.tools: $(VENV)/pyvenv.cfg requirements-dev.txt
	$(VENV)/bin/pip install --quiet -r requirements-dev.txt
	touch $@
