BENCHES += sim
.PHONY: bench-sim model-figures
bench-sim: program-pecos
	@python3 -B tests/bench/sim/bench.py $(BIN)/pecos

# Rewrites the tables of docs/model.md. The traces are kept for the next time.
MODEL_TRACES ?= $(BUILD)/model-traces
model-figures: program-pecos
	@python3 -B tools/dev/model/figures.py $(BIN)/pecos $(MODEL_TRACES) docs/model.md
