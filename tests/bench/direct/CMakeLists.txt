pecos_program(direct-bench SOURCES host.cpp LINKS pecos_vm nlohmann_json::nlohmann_json)
pecos_guest_program(direct-bench-guest SOURCES guest.cpp LINKS pecos_region)
