pkg_check_modules(XXHASH REQUIRED IMPORTED_TARGET libxxhash)
file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.cpp)
pecos_library(pecos_job SOURCES ${sources} LINKS pecos_region PkgConfig::XXHASH)
