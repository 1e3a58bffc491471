pecos_test(pool_test
    SOURCES checksum_test.cpp config_test.cpp damage_test.cpp log_test.cpp pool_test.cpp property_test.cpp
    LINKS pecos_daemon pecos_model_medium)
