pecos_library(pecos_campaign
    SOURCES campaign.cpp oracle.cpp workload.cpp
    LINKS pecos_vm nlohmann_json::nlohmann_json)
pecos_program(crash-test SOURCES crash_test.cpp LINKS pecos_campaign)
pecos_program(module-soak SOURCES soak.cpp LINKS pecos_vm)

pecos_guest_program(crash-workload SOURCES guest/crash_workload.cpp LINKS pecos_campaign pecos_region)
pecos_guest_program(test-daemon SOURCES guest/test_daemon.cpp LINKS pecos_daemon)
pecos_guest_program(module-test
    SOURCES module/control_test.cpp module/daemon_test.cpp module/epoch_test.cpp module/file_test.cpp
            module/machine.cpp module/mapping_test.cpp module/space_test.cpp
    LINKS pecos_daemon pecos_region pecos_test_support)

pecos_test(vm_test WAITS LONG
    SOURCES guest_suite_test.cpp power_cut_test.cpp systemd_test.cpp
    LINKS pecos_campaign pecos_sites)
