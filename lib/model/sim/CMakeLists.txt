pkg_check_modules(SIM_CODECS REQUIRED IMPORTED_TARGET GLOBAL zlib liblzma libzstd)

# The presets become part of the program.
file(GLOB presets CONFIGURE_DEPENDS ${PROJECT_SOURCE_DIR}/configs/presets/*.toml)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${presets})
set(embedded "")
foreach(preset IN LISTS presets)
    get_filename_component(name ${preset} NAME_WE)
    file(READ ${preset} text)
    string(APPEND embedded "{\"${name}\", R\"toml(${text})toml\"},\n")
endforeach()
file(CONFIGURE OUTPUT presets.inc CONTENT "@embedded@" @ONLY)

# A new scheme or workload is one new file: it is found here, and registers itself. So nothing
# refers to it, and programs must link the whole archive.
file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.cpp)
pecos_library(pecos_sim_archive
    SOURCES ${sources}
    LINKS pecos_model PkgConfig::SIM_CODECS tomlplusplus::tomlplusplus)
target_include_directories(pecos_sim_archive PRIVATE ${CMAKE_CURRENT_BINARY_DIR})
set_target_properties(pecos_sim_archive PROPERTIES UNITY_BUILD_BATCH_SIZE 0)
target_compile_options(pecos_sim_archive PRIVATE -fno-semantic-interposition)

add_library(pecos_sim INTERFACE)
target_link_libraries(pecos_sim INTERFACE $<LINK_LIBRARY:WHOLE_ARCHIVE,pecos_sim_archive>)
