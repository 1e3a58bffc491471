CUTS ?= 12
SEED ?= 1

.PHONY: crash-test
# SHADOW=1 lets only flushed and fenced lines, and seeded evictions, reach the NVDIMM.
crash-test: vm
	@$(BIN)/crash-test $(CUTS) $(SEED) $(if $(filter-out 0,$(SHADOW)),shadow)

LOADS ?= 50

.PHONY: module-soak
# With slab debugging and page poisoning. KERNEL=6.1 or 6.12 runs one kernel's half.
module-soak: vm
	@$(BIN)/module-soak $(LOADS) $(KERNEL)
