pecos_library(pecos_metrics SOURCES metrics.cpp LINKS pecos_control)

target_sources(pecos PRIVATE status_command.cpp)
target_link_libraries(pecos PRIVATE pecos_metrics)
