pecos_test(lazy_crash_test
    SOURCES example_test.cpp kernels_test.cpp progress_test.cpp
    LINKS pecos_lazy_kernels pecos_model_medium
    NEEDS lazy-example)
