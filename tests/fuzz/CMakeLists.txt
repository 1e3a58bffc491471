# pecos_fuzzers(LIBRARY TARGET...): a program fuzz-TARGET for each function fuzz_TARGET of the library.
function(pecos_fuzzers library)
    foreach(target IN LISTS ARGN)
        pecos_program(fuzz-${target} SOURCES entry.cpp LINKS ${library})
        target_compile_definitions(fuzz-${target} PRIVATE PECOS_FUZZ_TARGET=fuzz_${target})
        target_link_options(fuzz-${target} PRIVATE -fsanitize=fuzzer)
    endforeach()
endfunction()

pecos_add_subdirectories(.)

if(PECOS_FUZZ)
    # With -fno-semantic-interposition, Clang 14 cannot assemble this check.
    foreach(library pecos_region pecos_sim_archive)
        target_compile_options(${library} PRIVATE -fno-sanitize=function)
    endforeach()
    pecos_fuzzers(pecos_pool_fuzzing reader recovery)
    pecos_fuzzers(pecos_parser_fuzzing export control trace job)
else()
    pecos_test(fuzz_test SOURCES parsers/smoke_test.cpp pool/smoke_test.cpp LINKS pecos_parser_fuzzing)
endif()
