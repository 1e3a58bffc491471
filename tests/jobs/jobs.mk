CUTS ?= 12
SEED ?= 1

.PHONY: job-test job-crash-test
job-test: program-jobs_test
	@CAMPAIGN=1 KILLS=$(or $(KILLS),50) SEED=$(SEED) \
		tools/dev/run-tests.sh '^jobs_test$$'

job-crash-test: vm
	@CAMPAIGN=1 CUTS=$(CUTS) SEED=$(SEED) tools/dev/run-tests.sh '^jobs_vm_test$$'

# ctest hides what a passing test prints. So its figures go through a file, and come before the totals.
define job-campaign
	@report=$$(mktemp) && trap 'rm -f "$$report" "$$report.out"' EXIT; \
	$(2) SEED=$(SEED) REPORT=$$report tools/dev/run-tests.sh '^$(1)$$' >"$$report.out"; status=$$?; \
	sed '$$d' "$$report.out"; cat "$$report"; tail -n 1 "$$report.out"; exit $$status
endef

# ON, ROUND and WITHOUT, given to make, reach the test through the environment.
.PHONY: file-test file-crash-test
file-test: program-file_test
	$(call job-campaign,file_test,KILLS=$(or $(KILLS),1000))

file-crash-test: vm
	$(call job-campaign,file_vm_test,CUTS=$(CUTS))

.PHONY: state-test state-vm-test application-test
state-test: program-jobs_test
	$(call job-campaign,jobs_test,STATE_KILLS=$(or $(KILLS),1000) WORKERS=$(JOBS) GTEST_FILTER='Generated.*')

state-vm-test: vm
	@CAMPAIGN=1 SEED=$(SEED) STATE_KILLS=$(or $(KILLS),100) GTEST_FILTER='*.GeneratedProgramsComeBack/*' \
		tools/dev/run-tests.sh '^jobs_vm_test$$'

# MPI listens on every interface, so it gets a network that has only loopback. That needs root.
application-test: program-jobs_test
	@tools/dev/install-deps.sh optional/applications
	$(call job-campaign,jobs_test,APPLICATIONS=1 KILLS=$(or $(KILLS),20) GTEST_FILTER='Large/*' \
		unshare --net sh -c 'ip link set lo up && exec env "$$@"' -)
