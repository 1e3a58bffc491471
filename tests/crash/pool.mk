SEED ?= 1
IMAGES ?= 10000000

.PHONY: explore mutation-test
explore: program-crash-explorer
	@$(BIN)/crash-explorer $(if $(SCHEDULE),replay $(SEED) '$(SCHEDULE)',explore $(SEED) $(IMAGES))

mutation-test: program-crash-explorer
	@$(BIN)/crash-explorer mutate $(SEED)
