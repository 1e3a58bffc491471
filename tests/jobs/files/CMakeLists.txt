file(GLOB player CONFIGURE_DEPENDS player/*.cpp)
pecos_guest_program(file-player SOURCES ${player} LINKS pecos_support)
target_link_options(file-player PRIVATE -static-libstdc++ -static-libgcc)

pecos_library(pecos_file_rig SOURCES ground.cpp verdict.cpp LINKS pecos_job_rig)

pecos_test(file_test
    SOURCES kill_test.cpp round.cpp tree_watch.cpp
    LINKS pecos_file_rig
    NEEDS file-player)

pecos_test(file_vm_test WAITS
    SOURCES machine.cpp power_cut_test.cpp series.cpp
    LINKS pecos_file_rig pecos_vm
    NEEDS file-player)

# Their campaigns take longer than the usual limit, and every wait in them has a limit of its own.
set_tests_properties(file_test file_vm_test PROPERTIES TIMEOUT 86400)
