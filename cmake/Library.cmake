# libpecos.so, and what lets other projects find it. It exports only the public API.

include(CMakePackageConfigHelpers)

set(exports ${PROJECT_SOURCE_DIR}/cmake/libpecos.map)
add_library(libpecos SHARED $<TARGET_OBJECTS:pecos_region> $<TARGET_OBJECTS:pecos_lazy>)
add_library(pecos::pecos ALIAS libpecos)
set_target_properties(libpecos PROPERTIES
    OUTPUT_NAME pecos EXPORT_NAME pecos VERSION ${PROJECT_VERSION} SOVERSION 0 LINKER_LANGUAGE CXX
    LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/lib LINK_DEPENDS ${exports})
target_link_libraries(libpecos PRIVATE pecos_control pecos_lazy pecos_tracking)
target_link_options(libpecos PRIVATE LINKER:--version-script=${exports} LINKER:--as-needed)
target_include_directories(libpecos INTERFACE
    $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/lib/include> $<INSTALL_INTERFACE:include>)
target_compile_features(libpecos INTERFACE cxx_std_20)

install(TARGETS libpecos EXPORT pecos LIBRARY DESTINATION lib)
install(DIRECTORY lib/include/pecos DESTINATION include)
install(DIRECTORY kmod/uapi DESTINATION include/pecos)
install(EXPORT pecos NAMESPACE pecos:: FILE pecos-config.cmake DESTINATION lib/cmake/pecos)
write_basic_package_version_file(pecos-config-version.cmake COMPATIBILITY AnyNewerVersion)
configure_file(cmake/pecos.pc.in pecos.pc @ONLY)
install(FILES ${PROJECT_BINARY_DIR}/pecos-config-version.cmake DESTINATION lib/cmake/pecos)
install(FILES ${PROJECT_BINARY_DIR}/pecos.pc DESTINATION lib/pkgconfig)
