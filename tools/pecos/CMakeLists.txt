pecos_program(pecos SOURCES main.cpp reporting.cpp LINKS pecos_control CLI11::CLI11)
target_compile_definitions(pecos PRIVATE PECOS_VERSION="${PROJECT_VERSION}")
# Every further unit would parse CLI11 again.
set_target_properties(pecos PROPERTIES UNITY_BUILD_BATCH_SIZE 0)

# Each folder here adds its sources to `pecos`, and with them a subcommand.
pecos_add_subdirectories(.)
