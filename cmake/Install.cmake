# All that `make install` puts in place besides the library. docs/install.md lists it.

set(manual ${PROJECT_BINARY_DIR}/manual)
set(pages ${manual}/pecos.1 ${manual}/pecosd.toml.5 ${manual}/pecosd.8 ${manual}/pecos.bash)
file(GLOB manual_inputs CONFIGURE_DEPENDS docs/man/* packaging/manual/* configs/pecosd.toml)
add_custom_command(OUTPUT ${pages} VERBATIM
    COMMAND ${PROJECT_SOURCE_DIR}/packaging/manual/build.sh ${CMAKE_RUNTIME_OUTPUT_DIRECTORY} ${manual}
    DEPENDS pecos pecosd ${manual_inputs})
add_custom_target(installable ALL DEPENDS ${pages})
add_dependencies(installable libpecos pecos-go-loader)

install(PROGRAMS $<TARGET_FILE:pecos> $<TARGET_FILE:pecosd> DESTINATION bin)
install(FILES ${manual}/pecos.1 DESTINATION share/man/man1)
install(FILES ${manual}/pecosd.toml.5 DESTINATION share/man/man5)
install(FILES ${manual}/pecosd.8 DESTINATION share/man/man8)
install(FILES ${manual}/pecos.bash DESTINATION share/bash-completion/completions RENAME pecos)
install(FILES ${manual}/pecos.bash DESTINATION share/bash-completion/completions RENAME pecosd)
install(FILES README.md LICENSE DESTINATION share/doc/pecos)
install(DIRECTORY docs LICENSES DESTINATION share/doc/pecos PATTERN man EXCLUDE)

install(FILES configs/udev/60-pecos.rules DESTINATION lib/udev/rules.d)
install(FILES configs/sysusers/pecos.conf DESTINATION lib/sysusers.d)
install(FILES configs/pecosd.toml ${PROJECT_BINARY_DIR}/pecos-go.rom DESTINATION share/pecos)

set(module_source src/pecos-${PROJECT_VERSION})
configure_file(configs/dkms/dkms.conf.in dkms.conf @ONLY)
install(FILES ${PROJECT_BINARY_DIR}/dkms.conf DESTINATION ${module_source})
install(DIRECTORY kmod/ DESTINATION ${module_source} FILES_MATCHING
    PATTERN Kbuild PATTERN *.[chS] PATTERN loader EXCLUDE)

# `cmake --install --prefix` names the prefix only then. This comes last, since it lists all files.
install(CODE "set(pecos_configs [==[${PROJECT_SOURCE_DIR}/configs]==])")
install(SCRIPT cmake/InstallForPrefix.cmake)
