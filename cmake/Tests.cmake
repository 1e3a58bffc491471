# Turns PECOS_TESTS=AUTO into ON or OFF. The answer is not cached, so it follows what is installed.

if(PECOS_TESTS STREQUAL "AUTO")
    find_package(GTest QUIET)
    find_package(Eigen3 QUIET NO_MODULE)
    pkg_check_modules(peers QUIET libpmemobj lmdb)
    if(PROJECT_IS_TOP_LEVEL AND TARGET GTest::gmock AND Eigen3_FOUND AND peers_FOUND)
        set(PECOS_TESTS ON)
    else()
        set(PECOS_TESTS OFF)
        message(STATUS "Building without the tests; `make deps` installs what they need")
    endif()
endif()

if(PECOS_TESTS)
    enable_testing()
    find_package(GTest REQUIRED)
endif()
