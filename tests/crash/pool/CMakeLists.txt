pecos_library(pecos_explorer
    SOURCES episode.cpp explorer.cpp reference.cpp schedule.cpp writer.cpp
    LINKS pecos_pool_mutants pecos_model_medium pecos_sites)
pecos_program(crash-explorer SOURCES main.cpp LINKS pecos_explorer)
pecos_test(explorer_test SOURCES explorer_test.cpp LINKS pecos_explorer)
