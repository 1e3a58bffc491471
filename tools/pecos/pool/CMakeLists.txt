target_sources(pecos PRIVATE commands.cpp operations.cpp print.cpp)
target_link_libraries(pecos PRIVATE pecos_control)
