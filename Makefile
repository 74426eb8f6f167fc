PYTHON ?= python3
BIN := .venv/bin
NATIVE := minsurf_cli/solvers/native

.PHONY: demo test lint guard baseline sanitize bench clean

demo: .venv/.has-core
	$(BIN)/minsurf evaluate sample_images -c configs/demo.yaml -o out/demo --report

test: .venv/.has-test
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --maxprocesses 4

lint: .venv/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The project's own metrics, against the committed baseline. `make baseline` accepts new ones.
BACKEND ?= auto
guard baseline: .venv/.has-core
	$(BIN)/minsurf evaluate sample_images -c tests/baseline/guard.yaml --backend $(BACKEND) -o out/guard -q
	$(BIN)/minsurf check out/guard/results.csv --baseline tests/baseline/results.csv $(if $(filter baseline,$@),--update)

# The C under AddressSanitizer and UBSan, as dispatched and as the portable fallback. Needs GCC.
sanitize: .venv/.has-test
	rm -rf build/sanitize && mkdir -p build/sanitize && cp -R minsurf_cli build/sanitize
	for variant in -UMINSURF_PORTABLE -DMINSURF_PORTABLE; do \
	  gcc -shared -fPIC -g -O1 -Wall -Werror -ffp-contract=off $$variant \
	    -fsanitize=address,undefined -fno-sanitize-recover=all \
	    -I"$$($(BIN)/python -c 'import sysconfig; print(sysconfig.get_path("include"))')" \
	    $(NATIVE)/module.c -o build/sanitize/$(NATIVE)/_kernels.abi3.so && \
	  LD_PRELOAD="$$(gcc -print-file-name=libasan.so) $$(gcc -print-file-name=libstdc++.so)" \
	    ASAN_OPTIONS=detect_leaks=0 PYTHONMALLOC=malloc PYTHONPATH=build/sanitize \
	    $(BIN)/pytest -q --capture=sys tests/solvers/test_native.py || exit 1; \
	done

bench: .venv/.has-bench
	$(BIN)/python -m benchmarks.speed

clean:
	rm -rf .venv build dist out *.egg-info $(NATIVE)/*.so

$(BIN)/python:
	$(PYTHON) -m venv .venv

# One stamp for each extra of pyproject.toml. A change to the C rebuilds it.
.venv/.has-%: pyproject.toml setup.py $(wildcard $(NATIVE)/*.[ch]) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.$(if $(filter core,$*),,[$*])'
	touch $@
