pecos_test(command_test WAITS
    SOURCES command_test.cpp doctor_test.cpp guide_test.cpp install_test.cpp sanitizer_test.cpp status_test.cpp
    LINKS pecos_metrics
    NEEDS installable example-counter)
target_compile_definitions(command_test PRIVATE PECOS_BUILD_DIR="${PROJECT_BINARY_DIR}")
