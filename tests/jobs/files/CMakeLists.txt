file(GLOB player CONFIGURE_DEPENDS player/*.cpp)
pecos_guest_program(file-player SOURCES ${player} LINKS pecos_support)
target_link_options(file-player PRIVATE -static-libstdc++ -static-libgcc)

pecos_guest_program(resume-without-rollback SOURCES resume_without_rollback.cpp LINKS pecos_job)

pecos_library(pecos_file_rig SOURCES difference.cpp ground.cpp LINKS pecos_job_rig)

pecos_test(file_test
    SOURCES kill_test.cpp round.cpp tree_watch.cpp
    LINKS pecos_file_rig
    NEEDS file-player resume-without-rollback)

set_tests_properties(file_test PROPERTIES TIMEOUT 86400)
