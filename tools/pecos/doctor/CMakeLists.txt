target_sources(pecos PRIVATE direct_support.cpp doctor_command.cpp job_support.cpp survival.cpp)
target_link_libraries(pecos PRIVATE pecos_dax pecos_job pecos_power pecos_region)
