pecos_library(pecos_parser_fuzzing
    SOURCES control.cpp export.cpp trace.cpp
    LINKS pecos_pool_fuzzing pecos_history pecos_sim_archive)
