pkg_check_modules(isal REQUIRED IMPORTED_TARGET libisal)

pecos_library(pecos_lazy
    SOURCES checksum.cpp format.cpp memory.cpp open.cpp workspace.cpp
    LINKS pecos_crc32c pecos_media PkgConfig::isal Threads::Threads)

add_subdirectory(kernels)
