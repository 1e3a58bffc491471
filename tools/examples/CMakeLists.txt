if(NOT PECOS_TESTS)
    return()
endif()

pecos_program(example-bank SOURCES bank.cpp LINKS libpecos Threads::Threads)
pecos_program(example-containers SOURCES containers.cpp LINKS libpecos)
pecos_program(example-kv-server SOURCES kv_server.cpp LINKS libpecos Threads::Threads)
pecos_program(example-counter SOURCES counter.c LINKS libpecos)
