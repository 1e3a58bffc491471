# The front door. CMake builds user space, Kbuild the module; README.md lists the targets.

BUILD ?= build
JOBS ?= $(shell nproc)
# Unity builds parse the heavy headers once per target. UNITY=OFF rebuilds faster after small edits.
UNITY ?= ON
CMAKE_FLAGS ?=
export PREFIX ?= /usr/local

BIN := $(BUILD)/bin
export PECOS_BUILD := $(abspath $(BUILD))

.DEFAULT_GOAL := all
.NOTPARALLEL:
.PHONY: all deps configure with-tests module vm demo shell test lint format bench install uninstall deb clean

# DEPS names some of the lists in tools/dev/packages. `build` is all that `make install` needs.
deps:
	@tools/dev/install-deps.sh $(DEPS)

configure: $(BUILD)/build.ninja
$(BUILD)/build.ninja:
	cmake -S . -B $(BUILD) -G Ninja -DCMAKE_BUILD_TYPE=Release \
		-DCMAKE_C_FLAGS_RELEASE='-O2 -g1' -DCMAKE_CXX_FLAGS_RELEASE='-O2 -g1' \
		-DCMAKE_UNITY_BUILD=$(UNITY) -DCMAKE_UNITY_BUILD_BATCH_SIZE=16 $(CMAKE_FLAGS)

# A build that was configured before `make deps` has no tests.
with-tests: configure
	@[ -f $(BUILD)/CTestTestfile.cmake ] || cmake -S . -B $(BUILD) -DPECOS_TESTS=ON

all: configure
	cmake --build $(BUILD) -j $(JOBS)

# `make program-NAME` builds one program.
program-%: configure
	cmake --build $(BUILD) -j $(JOBS) --target $*

module:
	@tools/dev/build-module.sh

vm: with-tests all module
	@tools/dev/build-module.sh --shadow
	@tools/vm/build-guest.sh

# The first act needs no VM, and does not wait for one to be built.
ACT ?= job lmdb redis
demo: $(addprefix demo-,$(ACT))
demo-job: program-pecos-demo program-pecos
	@$(BIN)/pecos-demo job
demo-%: vm
	@$(BIN)/pecos-demo $*

shell: vm
	@$(BIN)/pecos-vm

test: vm
	@tools/dev/run-tests.sh '$(value TESTS)'

lint:
	@tools/dev/lint.sh $(PATHS)

format:
	@tools/dev/lint.sh --fix $(PATHS)

install: program-installable
	umask 022 && cmake --install $(BUILD) --prefix "$$(realpath -ms -- "$$PREFIX")"

uninstall:
	@packaging/uninstall.sh

deb: program-installable
	@packaging/build-deb.sh

clean:
	rm -rf $(BUILD)

# Each part adds its own campaigns here, and its benchmarks as bench-NAME to BENCHES.
include $(sort $(wildcard tests/*/*.mk))

BENCH ?= $(BENCHES)
bench: $(addprefix bench-,$(BENCH))
bench-%:
	@echo "no benchmark is called '$*'; there are: $(BENCHES)" >&2; exit 2
