target_sources(pecos PRIVATE history_commands.cpp history_operations.cpp)
target_link_libraries(pecos PRIVATE pecos_history)
