# Runs while installing: the files that name the prefix, the settings, and the list for uninstalling.

set(prefix "${CMAKE_INSTALL_PREFIX}")
if(prefix MATCHES "^(/usr|/usr/local)?$")
    set(settings_folder /etc/pecos)
else()
    set(settings_folder "${prefix}/etc/pecos")
endif()

function(pecos_install_text path text)
    message(STATUS "Installing: $ENV{DESTDIR}${path}")
    file(WRITE "$ENV{DESTDIR}${path}" "${text}")
    file(CHMOD "$ENV{DESTDIR}${path}" PERMISSIONS OWNER_READ OWNER_WRITE GROUP_READ WORLD_READ ${ARGN})
    set(CMAKE_INSTALL_MANIFEST_FILES ${CMAKE_INSTALL_MANIFEST_FILES} "${path}" PARENT_SCOPE)
endfunction()

string(REPLACE "%" "%%" in_unit "${prefix}")
string(REPLACE " " "\\x20" in_unit "${in_unit}")
# systemd expands variables in arguments, but not in the program's name.
string(REPLACE "$" "$$" in_argument "${in_unit}")
file(GLOB units RELATIVE "${pecos_configs}/systemd" "${pecos_configs}/systemd/*")
foreach(unit IN LISTS units)
    file(READ "${pecos_configs}/systemd/${unit}" text)
    if(NOT settings_folder STREQUAL /etc/pecos)
        string(REPLACE "=/usr/bin/pecosd\n"
            "=/usr/bin/pecosd --config ${in_argument}/etc/pecos/pecosd.toml\n" text "${text}")
    endif()
    if(prefix MATCHES "^/(home|root)/")
        string(REPLACE "ProtectHome=yes" "ProtectHome=read-only" text "${text}")
    endif()
    string(REPLACE "/usr/bin/pecos" "${in_unit}/bin/pecos" text "${text}")
    pecos_install_text("${prefix}/lib/systemd/system/${unit}" "${text}")
endforeach()

string(REPLACE "'" "'\\''" in_shell "${prefix}")
file(GLOB hooks RELATIVE "${pecos_configs}/power" "${pecos_configs}/power/*")
foreach(hook IN LISTS hooks)
    file(READ "${pecos_configs}/power/${hook}" text)
    string(REPLACE "\npecos " "\n'${in_shell}/bin/pecos' " text "${text}")
    pecos_install_text("${prefix}/share/pecos/power/${hook}" "${text}"
        OWNER_EXECUTE GROUP_EXECUTE WORLD_EXECUTE)
endforeach()

set(list "${prefix}/share/pecos/installed-files")
set(text "")
foreach(path IN LISTS CMAKE_INSTALL_MANIFEST_FILES ITEMS "${list}")
    file(RELATIVE_PATH path "${prefix}/" "${path}")
    string(APPEND text "${path}\n")
endforeach()
pecos_install_text("${list}" "${text}")

set(settings "$ENV{DESTDIR}${settings_folder}/pecosd.toml")
if(EXISTS "${settings}" OR IS_SYMLINK "${settings}")
    message(STATUS "Keeping: ${settings}")
else()
    # The owner of /usr/local need not be root, and pecosd needs no file.
    execute_process(COMMAND install -D -m 644 "${pecos_configs}/pecosd.toml" "${settings}"
        RESULT_VARIABLE failed ERROR_VARIABLE reason ERROR_STRIP_TRAILING_WHITESPACE)
    if(failed)
        message(STATUS "Leaving out: ${settings} (${reason})")
    else()
        message(STATUS "Installing: ${settings}")
    endif()
endif()
