if(NOT PECOS_TESTS)
    return()
endif()

pkg_check_modules(lmdb REQUIRED IMPORTED_TARGET lmdb)
pecos_guest_program(lmdb-load SOURCES lmdb_load.cpp LINKS pecos_region PkgConfig::lmdb)
pecos_program(pecos-demo
    SOURCES main.cpp job_act.cpp lmdb_act.cpp redis_act.cpp
    LINKS pecos_job_rig pecos_vm)
