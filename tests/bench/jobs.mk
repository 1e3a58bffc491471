BENCHES += jobs
.PHONY: bench-jobs
# PART is one of slowdown, redis, pause, resume, memory, disk, files and criu. Only the last needs the VM.
bench-jobs: program-jobs-bench $(if $(filter-out criu,$(PART)),,vm)
	@$(BIN)/jobs-bench $(PART)
