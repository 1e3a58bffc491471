pkg_check_modules(dax REQUIRED IMPORTED_TARGET libndctl libdaxctl uuid)
pkg_check_modules(daemon REQUIRED IMPORTED_TARGET numa libsystemd)

pecos_library(pecos_dax SOURCES dax_namespaces.cpp LINKS pecos_support PkgConfig::dax)
pecos_library(pecos_power SOURCES power/describe.cpp power/node.cpp LINKS pecos_control)

pecos_library(pecos_daemon
    SOURCES config.cpp control_server.cpp daemon.cpp discovery.cpp event_loop.cpp journal.cpp
            log_keeper.cpp module.cpp nodes.cpp numa.cpp requests.cpp service.cpp stop_and_go.cpp
    LINKS pecos_dax pecos_power PkgConfig::daemon tomlplusplus::tomlplusplus)

pecos_program(pecosd SOURCES main.cpp LINKS pecos_daemon CLI11::CLI11)
target_compile_definitions(pecosd PRIVATE PECOS_VERSION="${PROJECT_VERSION}")
