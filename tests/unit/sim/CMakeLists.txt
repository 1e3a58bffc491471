pecos_test(sim_test
    SOURCES command_test.cpp input_test.cpp machine_test.cpp ocpmem_test.cpp picl_test.cpp
        report_test.cpp transaction_test.cpp workload_test.cpp
    LINKS pecos_sim nlohmann_json::nlohmann_json
    NEEDS pecos)
