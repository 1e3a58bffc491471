pecos_library(pecos_model SOURCES nvm.cpp LINKS pecos_support)
if(PECOS_PROGRAMS)
    add_subdirectory(sim)
endif()
