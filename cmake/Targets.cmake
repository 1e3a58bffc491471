# The few kinds of target that this project has.

# Adds every folder under `parent` that has a CMakeLists.txt. Further arguments go to add_subdirectory.
function(pecos_add_subdirectories parent)
    file(GLOB lists CONFIGURE_DEPENDS ${CMAKE_CURRENT_SOURCE_DIR}/${parent}/*/CMakeLists.txt)
    foreach(list IN LISTS lists)
        get_filename_component(folder ${list} DIRECTORY)
        add_subdirectory(${folder} ${ARGN})
    endforeach()
endfunction()

function(pecos_configure_target target)
    # Another project's compiler and flags may find warnings that ours do not.
    target_compile_options(${target} PRIVATE -Wall -Wextra $<$<BOOL:${PROJECT_IS_TOP_LEVEL}>:-Werror>)
    target_include_directories(${target} PUBLIC
        ${PROJECT_SOURCE_DIR}/lib ${PROJECT_SOURCE_DIR}/lib/include ${PROJECT_SOURCE_DIR})
endfunction()

# pecos_library(NAME SOURCES file... LINKS target...)
function(pecos_library name)
    cmake_parse_arguments(arg "" "" "SOURCES;LINKS" ${ARGN})
    add_library(${name} STATIC ${arg_SOURCES})
    target_link_libraries(${name} PUBLIC ${arg_LINKS})
    pecos_configure_target(${name})
endfunction()

# pecos_program(NAME SOURCES file... LINKS target...)
function(pecos_program name)
    cmake_parse_arguments(arg "" "" "SOURCES;LINKS" ${ARGN})
    add_executable(${name} ${arg_SOURCES})
    target_link_libraries(${name} PRIVATE ${arg_LINKS})
    pecos_configure_target(${name})
endfunction()

# pecos_test(NAME SOURCES file... LINKS target... [NEEDS program...] [SERIAL] [LONG] [WAITS])
# A GoogleTest program that `make test` runs. SERIAL keeps other tests off the cores meanwhile.
# LONG starts it before the others, so that it does not end alone. WAITS is for one that leaves the
# work to other programs: it is not optimised, which halves the time to build it.
function(pecos_test name)
    cmake_parse_arguments(arg "SERIAL;LONG;WAITS" "" "SOURCES;LINKS;NEEDS" ${ARGN})
    pecos_program(${name} SOURCES ${arg_SOURCES} LINKS ${arg_LINKS} pecos_test_support)
    if(arg_WAITS)
        target_compile_options(${name} PRIVATE -O0)
    endif()
    if(arg_NEEDS)
        add_dependencies(${name} ${arg_NEEDS})
    endif()
    add_test(NAME ${name} COMMAND ${name}
        --gtest_output=xml:${PROJECT_BINARY_DIR}/test-results/${name}.xml)
    set_tests_properties(${name} PROPERTIES TIMEOUT 1200 RUN_SERIAL ${arg_SERIAL})
    if(arg_LONG)
        set_tests_properties(${name} PROPERTIES COST 1000)
    endif()
endfunction()

# As pecos_program, for a program that goes into the test VM.
function(pecos_guest_program name)
    pecos_program(${name} ${ARGN})
    set_target_properties(${name} PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/guest)
endfunction()
