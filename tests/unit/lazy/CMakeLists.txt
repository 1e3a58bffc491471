find_package(Eigen3 REQUIRED NO_MODULE)

pecos_test(lazy_test
    SOURCES checksum_test.cpp kernel_test.cpp workspace_test.cpp
    LINKS pecos_lazy_kernels Eigen3::Eigen)
# Optimising Eigen would take far longer than it saves.
target_compile_options(lazy_test PRIVATE -O0)
