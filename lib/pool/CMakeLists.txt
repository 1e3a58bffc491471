pkg_check_modules(blkid REQUIRED IMPORTED_TARGET blkid)
pkg_check_modules(uuid REQUIRED IMPORTED_TARGET uuid)

set(core ${PROJECT_SOURCE_DIR}/kmod/core)
set(sources
    ${core}/direct.c ${core}/history.c ${core}/log.c ${core}/record.c ${core}/region.c
    changed_lines.cpp chunk_table.cpp core_medium.cpp directory.cpp epoch_writer.cpp home_check.cpp
    home_checksums.cpp pool.cpp pool_checksums.cpp pool_file.cpp pool_locks.cpp pool_regions.cpp
    pool_space.cpp recovery.cpp shared_pool.cpp superblock.cpp)
set(links pecos_media pecos_crc32c PkgConfig::blkid PkgConfig::uuid)

pecos_library(pecos_pool SOURCES ${sources} LINKS ${links})

# The same code, in which a test can drop any one flush or fence.
if(PECOS_TESTS)
    pecos_library(pecos_pool_mutants SOURCES ${sources} LINKS ${links})
    target_compile_definitions(pecos_pool_mutants PUBLIC PECOS_MUTANTS)
    set_target_properties(pecos_pool_mutants PROPERTIES EXPORT_COMPILE_COMMANDS OFF)
endif()
