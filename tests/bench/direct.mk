BENCHES += direct

bench-direct: vm
	@$(BIN)/direct-bench $(or $(KERNEL),6.12)
