pecos_library(pecos_sim_report
    SOURCES chart.cpp escape.cpp html.cpp report.cpp results_charts.cpp
    LINKS pecos_sim nlohmann_json::nlohmann_json)

target_sources(pecos PRIVATE sim.cpp)
target_link_libraries(pecos PRIVATE pecos_sim_report)
