cmake_minimum_required(VERSION 3.25)
project(pecos VERSION 0.1.0 LANGUAGES C CXX)

option(PECOS_PROGRAMS "Build pecos and pecosd as well as the library" ${PROJECT_IS_TOP_LEVEL})
set(PECOS_TESTS AUTO CACHE STRING
    "Build the tests, benchmarks and the test VM: ON, OFF, or AUTO for where their libraries are")

set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_C_STANDARD 11)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/bin)

include(cmake/Targets.cmake)

find_package(PkgConfig REQUIRED)
find_package(Threads REQUIRED)
find_package(fmt REQUIRED)
find_package(nlohmann_json REQUIRED)

if(NOT PECOS_PROGRAMS)
    set(PECOS_TESTS OFF)
    pecos_add_subdirectories(lib EXCLUDE_FROM_ALL)
    include(cmake/Library.cmake)
    return()
endif()

find_package(CLI11 REQUIRED)
find_package(tomlplusplus REQUIRED)
include(cmake/Tests.cmake)

pecos_add_subdirectories(lib)
include(cmake/Library.cmake)
add_subdirectory(daemon)
pecos_add_subdirectories(tools)
include(cmake/Install.cmake)
if(PECOS_TESTS)
    pecos_add_subdirectories(tests)
endif()
