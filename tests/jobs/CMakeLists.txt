file(GLOB_RECURSE states CONFIGURE_DEPENDS states/*.cpp)
pecos_guest_program(job-state SOURCES ${states} LINKS Threads::Threads)
# Without the C++ library it starts quickly, and its image is small.
target_link_options(job-state PRIVATE -static-libstdc++ -static-libgcc)

pecos_library(pecos_job_rig
    SOURCES client.cpp launch.cpp rig.cpp
    LINKS pecos_support nlohmann_json::nlohmann_json)
target_compile_definitions(pecos_job_rig PRIVATE
    PECOS_BUILD_DIR="${PROJECT_BINARY_DIR}" PECOS_JOB_SOURCES="${CMAKE_CURRENT_SOURCE_DIR}/sources")
add_dependencies(pecos_job_rig job-state pecos)

pecos_test(jobs_test WAITS LONG
    SOURCES applications_test.cpp command_test.cpp epochs_test.cpp files_test.cpp generated_test.cpp lost_tail_test.cpp rollback_test.cpp input_test.cpp kinds_test.cpp programs_test.cpp
            refusals_test.cpp release_test.cpp servers_test.cpp states_test.cpp steps.cpp
            terminal_test.cpp
    LINKS pecos_job pecos_job_rig)
# It also runs in the test VM.
set_target_properties(jobs_test PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/guest)

pecos_test(jobs_vm_test WAITS LONG SOURCES vm_test.cpp LINKS pecos_job_rig pecos_vm)

# Their campaigns take longer than the usual limit, and every wait in them has a limit of its own.
set_tests_properties(jobs_test jobs_vm_test PROPERTIES TIMEOUT 86400)

add_subdirectory(files)
