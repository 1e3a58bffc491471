# One suite for both engines: the same objects run here, and in the test VM against pecosd.
add_library(library_suite OBJECT api_test.cpp epochs_test.cpp history_test.cpp library.cpp
    mistakes_test.cpp objects_test.cpp pointer_check_test.cpp snapshot_test.cpp)
target_link_libraries(library_suite PUBLIC pecos_history pecos_test_support)
pecos_configure_target(library_suite)

pecos_test(library_test SOURCES default_pool_test.cpp fault_test.cpp heap_test.cpp memory_test.cpp open_pages_test.cpp
    rot_test.cpp shrink_test.cpp
    LINKS library_suite NEEDS pecos)
pecos_guest_program(library-test SOURCES $<TARGET_OBJECTS:library_suite> LINKS pecos_history pecos_test_support)
