pecos_library(pecos_model SOURCES nvm.cpp LINKS pecos_support)
add_subdirectory(sim)
