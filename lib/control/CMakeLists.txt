pecos_library(pecos_control
    SOURCES client.cpp describe.cpp protocol.cpp
    LINKS pecos_region nlohmann_json::nlohmann_json)
