pecos_library(pecos_sng_rig SOURCES campaign.cpp rig.cpp LINKS pecos_vm nlohmann_json::nlohmann_json)
pecos_program(sng-campaign SOURCES main.cpp bench.cpp LINKS pecos_sng_rig)
pecos_guest_program(sng-guest SOURCES guest/counter.cpp guest/load.cpp guest/main.cpp LINKS pecos_region pecos_support)

pecos_test(sng_test WAITS SERIAL
    SOURCES go_test.cpp ordinary_ram_test.cpp stop_test.cpp user_test.cpp
    LINKS pecos_sng_rig
    NEEDS pecos pecosd)
target_compile_definitions(sng_test PRIVATE PECOS_VM_DIR="${PROJECT_BINARY_DIR}/vm")
