if(NOT PECOS_TESTS)
    return()
endif()

pecos_library(pecos_vm SOURCES agent_link.cpp qemu.cpp vm.cpp LINKS pecos_support)
target_compile_definitions(pecos_vm PRIVATE PECOS_VM_DIR="${PROJECT_BINARY_DIR}/vm")

pecos_program(pecos-vm SOURCES shell.cpp LINKS pecos_vm)
pecos_guest_program(pecos-agent SOURCES agent.cpp LINKS pecos_support)
