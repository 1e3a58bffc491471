# The simulator's crash campaigns alone. CRASHES is for each scheme; SEED picks the machines too.
.PHONY: sim-crash-test
sim-crash-test: program-sim_crash_test
	@tools/dev/run-tests.sh '^sim_crash_test$$'
