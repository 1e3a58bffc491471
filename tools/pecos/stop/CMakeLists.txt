target_sources(pecos PRIVATE command.cpp status.cpp)
target_link_libraries(pecos PRIVATE pecos_power)

set(kmod ${PROJECT_SOURCE_DIR}/kmod)
set(rom ${PROJECT_BINARY_DIR}/pecos-go.rom)
file(GLOB inputs ${kmod}/sng/loader/* ${kmod}/sng/boot_area.h ${kmod}/uapi/*.h)
add_custom_command(OUTPUT ${rom} COMMAND ${kmod}/sng/loader/build.sh ${rom} DEPENDS ${inputs})
add_custom_target(pecos-go-loader ALL DEPENDS ${rom})
