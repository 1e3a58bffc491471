CUTS ?= 12
SEED ?= 1

.PHONY: crash-test
# SHADOW=1 lets only flushed and fenced lines, and seeded evictions, reach the NVDIMM.
crash-test: vm
	@$(BIN)/crash-test $(CUTS) $(SEED) $(if $(filter-out 0,$(SHADOW)),shadow)
