pecos_program(jobs-bench
    SOURCES criu.cpp file_workloads.cpp files.cpp large_job.cpp main.cpp throughput.cpp
    LINKS pecos_job_rig pecos_tracking pecos_vm)
pecos_program(stops-only SOURCES stops_only.cpp LINKS pecos_job)
add_dependencies(jobs-bench stops-only)
target_compile_definitions(jobs-bench PRIVATE STOPS_ONLY="$<TARGET_FILE:stops-only>")
