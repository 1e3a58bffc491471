MINUTES ?= 30
SEED ?= 1

.PHONY: soak
# LEAK=1 is the control: each round leaves a region behind, and the soak must fail.
soak: vm
	@$(BIN)/soak $(MINUTES) $(SEED) $(if $(filter-out 0,$(LEAK)),leak)
