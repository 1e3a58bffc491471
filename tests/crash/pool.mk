SEED ?= 1
IMAGES ?= 10000000

.PHONY: explore mutation-test
explore: program-crash-explorer
	@$(BIN)/crash-explorer $(if $(SCHEDULE),replay $(SEED) '$(SCHEDULE)',explore $(SEED) $(IMAGES))

mutation-test: program-crash-explorer program-explorer_test
	@SEED=$(SEED) $(BIN)/explorer_test --gtest_brief=1 --gtest_filter='*AConversionNeeds*'
	@$(BIN)/crash-explorer mutate $(SEED)
