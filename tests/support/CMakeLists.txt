pecos_library(pecos_test_support
    SOURCES child.cpp testing.cpp
    LINKS pecos_support GTest::gmock GTest::gtest_main)
target_compile_definitions(pecos_test_support PRIVATE
    PECOS_BIN_DIR="${CMAKE_RUNTIME_OUTPUT_DIRECTORY}" PECOS_SOURCE_DIR="${PROJECT_SOURCE_DIR}")

pecos_library(pecos_sites SOURCES sites.cpp LINKS pecos_test_support)
