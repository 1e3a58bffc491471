pecos_program(package-test SOURCES package_test.cpp LINKS pecos_vm)
