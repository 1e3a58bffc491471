CUTS ?= 12
SEED ?= 1

.PHONY: sng-test bench-sng
# MACHINE=1 to 6 runs only that machine's share of the cuts.
sng-test: vm
	@$(BIN)/sng-campaign cuts $(CUTS) $(SEED) $(MACHINE)

BENCHES += sng
# PART=speed or PART=growth runs one half.
bench-sng: vm
	@$(BIN)/sng-campaign bench $(PART)
