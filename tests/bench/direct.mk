BENCHES += direct
KERNEL ?= 6.12

bench-direct: vm
	@$(BIN)/direct-bench $(KERNEL)
