pecos_library(pecos_tracking SOURCES costs.cpp heat.cpp pagemap_scan.cpp way.cpp LINKS pecos_support)
