pkg_check_modules(pmemobj REQUIRED IMPORTED_TARGET libpmemobj)
pecos_program(structures-bench
    SOURCES costs.cpp main.cpp throughput.cpp
    LINKS libpecos pecos_pool pecos_tracking PkgConfig::pmemobj)
