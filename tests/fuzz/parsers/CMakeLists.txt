pecos_library(pecos_parser_fuzzing
    SOURCES control.cpp export.cpp job.cpp trace.cpp
    LINKS pecos_pool_fuzzing pecos_history pecos_job pecos_sim_archive)
