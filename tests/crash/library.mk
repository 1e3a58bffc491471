SEED ?= 1
TSAN_FLAGS := -O1 -g1 -fsanitize=thread

.PHONY: kill-test tsan-test
kill-test: program-kill_test
	@KILLS=$(or $(KILLS),1000) SEED=$(SEED) tools/dev/run-tests.sh '^kill_test$$'

# Without address randomisation: this ThreadSanitizer predates the wider one of recent kernels.
# One test forbids all system calls, which the sanitizer needs, and two count its memory too.
tsan-test:
	cmake -S . -B $(BUILD)/tsan -G Ninja -DCMAKE_UNITY_BUILD=ON \
		-DCMAKE_C_FLAGS='$(TSAN_FLAGS)' -DCMAKE_CXX_FLAGS='$(TSAN_FLAGS)' >/dev/null
	cmake --build $(BUILD)/tsan -j $(JOBS) --target library_test
	@PECOS_BUILD=$(abspath $(BUILD)/tsan) GTEST_FILTER='-*NoSystemCall*:LargeData.*' \
		setarch -R tools/dev/run-tests.sh '^library_test$$'
