function(pecos_unprotected_example name source without)
    pecos_program(${name} SOURCES ${PROJECT_SOURCE_DIR}/tools/examples/${source} LINKS libpecos Threads::Threads)
    target_compile_options(${name} PRIVATE
        -O0 -D${without} -Wno-unused-variable -include ${CMAKE_CURRENT_SOURCE_DIR}/unprotected.hpp)
    set_target_properties(${name} PROPERTIES EXPORT_COMPILE_COMMANDS OFF)
endfunction()

pecos_unprotected_example(containers-without-sections containers.cpp WITHOUT_SECTIONS)
pecos_unprotected_example(containers-without-gate containers.cpp WITHOUT_GATE)
pecos_unprotected_example(kv-server-without-gate kv_server.cpp WITHOUT_GATE)

pecos_test(kill_test
    SOURCES bank_test.cpp examples_test.cpp
    LINKS pecos_region
    NEEDS example-containers example-kv-server
          containers-without-sections containers-without-gate kv-server-without-gate)
