pecos_program(lazy_bench
    SOURCES checksums.cpp main.cpp model.cpp real.cpp
    LINKS pecos_lazy_kernels pecos_model_medium)
target_compile_options(lazy_bench PRIVATE -ffp-contract=fast)
