pkg_check_modules(pmem2 REQUIRED IMPORTED_TARGET libpmem2)
pkg_check_modules(uring REQUIRED IMPORTED_TARGET liburing)

pecos_library(pecos_media
    SOURCES file_medium.cpp mapped_medium.cpp medium.cpp ring_medium.cpp
    LINKS pecos_support PkgConfig::pmem2 PkgConfig::uring)

add_subdirectory(model)
