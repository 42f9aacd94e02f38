PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready
KERNELS := .venv/.kernels
PEERS := .venv-peers/.ready
SHIPPED := solvers/trimtab_solvers/_model/compiled
KAFKA := build/kafka/.ready
KUBERNETES := build/kubernetes/.ready
# A Python 3.12, which Meta's rebalancer needs.
PEER_PYTHON ?= $(or $(lastword $(wildcard $(HOME)/.pyenv/versions/3.12*/bin/python)),python3.12)
CHECKED_TESTS := tests/solvers $(patsubst %,tests/server/test_%.py,holds indexed_instance live_levelling no_news pacing quick_plans scanning schedule_service taking_turns)
PROTOC = PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/python -m grpc_tools.protoc -Iprotos \
	--python_out=$(1) --mypy_out=quiet:$(1) --grpc_python_out=$(1) --mypy_grpc_out=quiet:$(1) \
	protos/trimtab/v1/*.proto

.PHONY: demo serve test slow checked lint format generate bench faults soak kafka kubernetes valkey clients wheel clean

demo: $(KERNELS)
	@$(BIN)/python examples/demo.py

serve: $(KERNELS)
	$(BIN)/trimtab-server

# With few random instances, so that it ends soon on a fresh machine. `checked` draws the rest.
test: export TRIMTAB_TEST_ROUNDS ?= 20
test: $(KERNELS)
	$(BIN)/pytest -q -n 3 --dist worksteal -m "not slow"

# The slow tests of the solvers and the stream are left to `checked`.
slow: $(KERNELS)
	$(BIN)/pytest -q -n 3 --dist worksteal -m slow $(addprefix --ignore=,$(CHECKED_TESTS))

# The kernels check every index here, and are cached apart from those that do not.
checked: export NUMBA_BOUNDSCHECK = 1
checked: export NUMBA_CACHE_DIR = $(CURDIR)/build/checked
checked: $(READY)
	$(BIN)/trimtab-server --compile-only
	$(BIN)/pytest -q -x -n 3 --dist worksteal $(CHECKED_TESTS)

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/buf lint protos
	fresh=$$(mktemp -d) && trap 'rm -r "$$fresh"' EXIT && $(call PROTOC,$$fresh) && \
		diff -r -x __init__.py -x __pycache__ "$$fresh/trimtab/v1" client/trimtab/v1

format: $(READY)
	$(BIN)/ruff format .
	$(BIN)/ruff check --fix .

generate: $(READY)
	$(call PROTOC,client)

# DATA names the folder of public instances; ROWS picks rows, as in ROWS="d e".
bench: $(KERNELS) $(PEERS) $(if $(ROWS),$(if $(filter kafka,$(ROWS)),$(KAFKA)) \
	$(if $(filter evictions evening,$(ROWS)),$(KUBERNETES)),$(KAFKA) $(KUBERNETES))
	$(BIN)/python -m benchmarks $(if $(DATA),--data "$(DATA)") $(ROWS)

faults: $(KERNELS)
	TRIMTAB_TEST_FAULTS=300 $(BIN)/pytest -q -s tests/faults

soak: $(KERNELS)
	$(BIN)/python -m benchmarks soak

kafka: $(KERNELS) $(KAFKA)
	$(BIN)/pytest -q -s tests/kafka/real_cluster.py

kubernetes: $(KERNELS) $(KUBERNETES)
	$(BIN)/pytest -q -s tests/kubernetes/real_cluster.py

valkey: $(KERNELS)
	@$(BIN)/python examples/valkey_demo.py

wheel: $(KERNELS)
	rm -rf $(SHIPPED) dist
	$(BIN)/python tools/ship_kernels.py
	$(BIN)/pip wheel --quiet --no-deps --wheel-dir dist .; status=$$?; rm -rf $(SHIPPED); exit $$status
	@ls dist/*.whl

clients: $(KERNELS)
	$(BIN)/pytest -q -s tests/client/other_languages.py

clean:
	rm -rf .venv .venv-peers build dist benchmarks/results

$(READY): pyproject.toml constraints.txt
	@$(PYTHON) tools/patiently.py "making .venv" $(PYTHON) -m venv .venv
	@$(PYTHON) tools/patiently.py "installing the dependencies" $(BIN)/pip install --quiet -c constraints.txt -e '.[dev]'
	@touch $@

# Any edit gives the kernels' cache new names, so the old files go.
$(KERNELS): $(READY) $(shell find solvers -name '*.py')
	@find solvers -name '*.nb[ic]' -delete
	$(BIN)/python -m compileall -q client server solvers
	$(BIN)/trimtab-server --compile-only
	@touch $@

$(PEERS): benchmarks/peers/requirements.txt benchmarks/peers/kafka-requirements.txt
	$(PEER_PYTHON) -m venv .venv-peers
	.venv-peers/bin/pip install --quiet -r $<
	.venv-peers/bin/pip install --quiet --no-deps -r $(word 2,$^)
	@touch $@

$(KAFKA): tests/kafka/pom.xml
	mvn -q -B -f $< dependency:copy-dependencies -DoutputDirectory="$(CURDIR)/$(@D)"
	@touch $@

$(KUBERNETES):
	@command -v micromamba >/dev/null || { echo "this needs micromamba, to install Kubernetes" >&2; exit 1; }
	micromamba create -y -q -p "$(CURDIR)/$(@D)" --override-channels -c conda-forge kubernetes-server=1.34 etcd
	@touch $@
