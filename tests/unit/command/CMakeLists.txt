pecos_test(command_test
    SOURCES command_test.cpp guide_test.cpp
    LINKS pecos_control
    NEEDS pecos pecosd libpecos example-counter)
target_compile_definitions(command_test PRIVATE PECOS_BUILD_DIR="${PROJECT_BINARY_DIR}")
