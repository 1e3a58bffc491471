pecos_program(pecos SOURCES main.cpp reporting.cpp LINKS pecos_control CLI11::CLI11)
target_compile_definitions(pecos PRIVATE PECOS_VERSION="${PROJECT_VERSION}")

# Each folder here adds its sources to `pecos`, and with them a subcommand.
pecos_add_subdirectories(.)
