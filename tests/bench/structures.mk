BENCHES += structures
# Any of: 16M 64M 1G (or another size), sync, section, reopen, checksums.

bench-structures: program-structures-bench
	@PMEM_IS_PMEM_FORCE=1 PMEM2_FORCE_GRANULARITY=CACHE_LINE $(BIN)/structures-bench \
		$(or $(PARTS),16M 64M 1G sync section reopen checksums)
