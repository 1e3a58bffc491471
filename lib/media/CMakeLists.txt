pkg_check_modules(pmem2 REQUIRED IMPORTED_TARGET libpmem2)

pecos_library(pecos_media
    SOURCES file_medium.cpp mapped_medium.cpp medium.cpp
    LINKS pecos_support PkgConfig::pmem2)

if(EXISTS ${CMAKE_CURRENT_SOURCE_DIR}/model/CMakeLists.txt)
    add_subdirectory(model)
endif()
