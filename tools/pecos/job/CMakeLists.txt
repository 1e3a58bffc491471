target_sources(pecos PRIVATE job_commands.cpp job_report.cpp)
target_link_libraries(pecos PRIVATE pecos_job)
