pecos_test(job_parts_test WAITS
    SOURCES calls_test.cpp family_test.cpp image_test.cpp machine_test.cpp pacer_test.cpp shared_pool_test.cpp
    LINKS pecos_job
    NEEDS pecos)
