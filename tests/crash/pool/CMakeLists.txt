pecos_library(pecos_explorer
    SOURCES episode.cpp explorer.cpp reference.cpp schedule.cpp writer.cpp
    LINKS pecos_pool_mutants pecos_model_medium pecos_sites)
pecos_program(crash-explorer SOURCES main.cpp LINKS pecos_explorer)
# The library's objects and not its archive, which would bring in the pool without its mutants.
pecos_test(explorer_test
    SOURCES conversion_test.cpp explorer_test.cpp $<TARGET_OBJECTS:pecos_region>
            $<TARGET_OBJECTS:pecos_control>
    LINKS pecos_explorer pecos_tracking)
