pecos_test(kill_test SOURCES kill_test.cpp LINKS pecos_region NEEDS example-containers example-kv-server)
