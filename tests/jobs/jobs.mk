CUTS ?= 12
SEED ?= 1

.PHONY: job-test job-crash-test
# Other campaigns have a default for KILLS that would take hours here.
job-test: program-jobs_test
	@CAMPAIGN=1 KILLS=$(if $(filter file,$(origin KILLS)),50,$(KILLS)) SEED=$(SEED) \
		tools/dev/run-tests.sh '^jobs_test$$'

job-crash-test: vm
	@CAMPAIGN=1 CUTS=$(CUTS) SEED=$(SEED) tools/dev/run-tests.sh '^jobs_vm_test$$'
