CUTS ?= 12
SEED ?= 1

.PHONY: job-test job-crash-test
job-test: program-jobs_test
	@CAMPAIGN=1 KILLS=$(or $(KILLS),50) SEED=$(SEED) \
		tools/dev/run-tests.sh '^jobs_test$$'

job-crash-test: vm
	@CAMPAIGN=1 CUTS=$(CUTS) SEED=$(SEED) tools/dev/run-tests.sh '^jobs_vm_test$$'
