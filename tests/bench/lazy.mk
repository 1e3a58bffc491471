BENCHES += lazy

# PARTS picks among real, model and checksums. Unbound, two threads may share a core for a while.
bench-lazy: program-lazy_bench
	OMP_PROC_BIND=true $(BIN)/lazy_bench $(PARTS)
