.PHONY: lazy-crash-test

# CUTS and SEED, given to make, reach the test through the environment.
lazy-crash-test: program-lazy_crash_test
	@tools/dev/run-tests.sh '^lazy_crash_test$$'
