pecos_test(sim_crash_test SOURCES sim_crash_test.cpp LINKS pecos_sim)
