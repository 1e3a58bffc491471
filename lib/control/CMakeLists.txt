pecos_library(pecos_control
    SOURCES client.cpp describe.cpp pool_path.cpp protocol.cpp
    LINKS pecos_pool nlohmann_json::nlohmann_json)
