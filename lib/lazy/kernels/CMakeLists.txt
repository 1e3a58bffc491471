pecos_library(pecos_lazy_kernels
    SOURCES cholesky.cpp convolution.cpp fft.cpp gauss.cpp kernel.cpp multiply.cpp persistence.cpp
        runner.cpp tiles.cpp
    LINKS pecos_lazy)
# Vectors pass only between inlined functions, so their calling convention does not matter.
target_compile_options(pecos_lazy_kernels PRIVATE -fopenmp -ffp-contract=fast -Wno-psabi)
target_link_options(pecos_lazy_kernels INTERFACE -fopenmp)
