pkg_check_modules(isal REQUIRED IMPORTED_TARGET libisal)

pecos_library(pecos_crc32c SOURCES crc32c.cpp LINKS PkgConfig::isal)

pecos_library(pecos_support
    SOURCES fail.cpp file_descriptor.cpp process.cpp progress_bar.cpp scratch_folder.cpp text.cpp units.cpp
    LINKS fmt::fmt Threads::Threads)
