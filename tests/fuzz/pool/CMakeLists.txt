pecos_library(pecos_pool_fuzzing SOURCES forge.cpp targets.cpp LINKS pecos_pool)
