pecos_add_subdirectories(.)
