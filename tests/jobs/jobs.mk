CUTS ?= 12
SEED ?= 1

.PHONY: job-test job-crash-test
job-test: program-jobs_test
	@CAMPAIGN=1 KILLS=$(or $(KILLS),50) SEED=$(SEED) \
		tools/dev/run-tests.sh '^jobs_test$$'

job-crash-test: vm
	@CAMPAIGN=1 CUTS=$(CUTS) SEED=$(SEED) tools/dev/run-tests.sh '^jobs_vm_test$$'

# ctest hides what a passing test prints. So its figures go through a file, and come before the totals.
define file-campaign
	@report=$$(mktemp) && trap 'rm -f "$$report" "$$report.out"' EXIT; \
	$(2) SEED=$(SEED) REPORT=$$report tools/dev/run-tests.sh '^$(1)$$' >"$$report.out"; status=$$?; \
	sed '$$d' "$$report.out"; cat "$$report"; tail -n 1 "$$report.out"; exit $$status
endef

# ON, ROUND and WITHOUT, given to make, reach the test through the environment.
.PHONY: file-test file-crash-test
file-test: program-file_test
	$(call file-campaign,file_test,KILLS=$(or $(KILLS),1000))

file-crash-test: vm
	$(call file-campaign,file_vm_test,CUTS=$(CUTS))
