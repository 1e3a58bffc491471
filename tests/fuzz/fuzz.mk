FUZZ_SECONDS ?= 600
FUZZ ?= reader recovery export control trace job
SEED ?= 1
FUZZ_FLAGS := -O2 -g1 -fsanitize=fuzzer-no-link,address,undefined -fno-sanitize-recover=all

# A compressed stream may ask for a window of up to 1 GiB; a pool never needs much memory.
.PHONY: fuzz
fuzz:
	cmake -S . -B $(BUILD)/fuzz -G Ninja -DPECOS_FUZZ=ON -DCMAKE_UNITY_BUILD=ON \
		-DCMAKE_C_COMPILER=clang -DCMAKE_CXX_COMPILER=clang++ \
		-DCMAKE_C_FLAGS='$(FUZZ_FLAGS)' -DCMAKE_CXX_FLAGS='$(FUZZ_FLAGS)' >/dev/null
	cmake --build $(BUILD)/fuzz -j $(JOBS) --target $(addprefix fuzz-,$(FUZZ))
	@cd $(BUILD)/fuzz && passed=0 && failed=0 && for target in $(FUZZ); do \
		mkdir -p corpus-$$target; \
		if bin/fuzz-$$target corpus-$$target $$(ls -d $(CURDIR)/tests/fuzz/seeds/$$target 2>/dev/null) \
			-seed=$(SEED) -max_total_time=$(FUZZ_SECONDS) $$(case $$target in \
			reader|recovery) echo -max_len=256 -malloc_limit_mb=64;; *) echo -malloc_limit_mb=1100;; esac) \
			-timeout=10 -verbosity=0 -print_funcs=0 -print_final_stats=1; \
		then passed=$$((passed + 1)); else failed=$$((failed + 1)); fi; \
	done; echo "$$passed passed, $$failed failed"; [ $$failed = 0 ]
