pecos_library(pecos_region SOURCES device.cpp LINKS pecos_pool)
