// SPDX-License-Identifier: MIT
#include <fcntl.h>
#include <Eigen/Cholesky>
#include <Eigen/Core>
#include <unsupported/Eigen/FFT>

#include "lazy/kernels/runner.hpp"
#include "tests/support/testing.hpp"

namespace pecos::lazy {
namespace {

using Matrix = Eigen::MatrixXd;

Matrix matrix_at(std::span<const float> values, std::size_t side) {
    return Eigen::Map<const Eigen::MatrixXf>(values.data(), side, side).transpose().cast<double>();
}

double relative_error(const Matrix& found, const Matrix& expected) {
    return (found - expected).cwiseAbs().maxCoeff() / expected.cwiseAbs().maxCoeff();
}

/// A dominant diagonal would hide errors in all the rest.
Matrix off_diagonal(Matrix matrix) {
    matrix.diagonal().setZero();
    return matrix;
}

std::vector<float> answer_of(const Kernel& kernel, Policy policy, unsigned threads) {
    const test::ScratchFolder folder;
    const Options options = options_for(kernel, threads);
    const std::string path = folder.write("results", std::string(Layout(options).size, '\0'));
    auto memory = std::make_shared<MappedMemory>(FileDescriptor::open(path, O_RDWR));
    const auto persistence = make_persistence(policy, kernel, memory, options, false);
    EXPECT_EQ(Runner(kernel, threads).run(*persistence), kernel.tasks().size());
    return kernel.answer(persistence->results());
}

class Kernels : public ::testing::TestWithParam<unsigned> {
protected:
    void SetUp() override {
        if (GetParam() > widest_lanes())
            GTEST_SKIP() << "this CPU has no vectors of " << GetParam() << " floats";
    }

    /// The plain answer, which no policy or number of threads may change by a bit.
    std::vector<float> run(std::unique_ptr<Kernel> (*make)(const Shape&), std::size_t size,
                           std::size_t tile = 0) {
        kernel = make({size, tile, test::seed(), GetParam()});
        std::vector<float> plain = answer_of(*kernel, Policy::plain, 1);
        for (const Policy policy : {Policy::plain, Policy::lazy, Policy::eager, Policy::logging})
            EXPECT_EQ(fingerprint(answer_of(*kernel, policy, 3)), fingerprint(plain))
                << name_of(policy);
        return plain;
    }

    std::unique_ptr<Kernel> kernel;
};

TEST_P(Kernels, MultiplyAgreesWithEigen) {
    constexpr std::size_t n = 96;
    for (const std::size_t tile : {16, 24, 48}) {
        const Matrix c = matrix_at(run(make_multiply, n, tile), n);
        const Matrix b = matrix_at(kernel->input().subspan(n * n), n);
        EXPECT_LT(relative_error(c, matrix_at(kernel->input(), n) * b), 1e-6) << tile;
    }
}

TEST_P(Kernels, CholeskyAgreesWithEigen) {
    constexpr std::size_t n = 192;
    for (const std::size_t tile : {32, 64}) {
        const Matrix u = matrix_at(run(make_cholesky, n, tile), n);
        const Matrix expected = matrix_at(kernel->input(), n).llt().matrixU();
        EXPECT_LT(relative_error(u, expected), 1e-6);
        EXPECT_LT(relative_error(off_diagonal(u), off_diagonal(expected)), 1e-5);
    }
}

TEST_P(Kernels, GaussGivesFactorsThatEigenMultipliesBack) {
    constexpr std::size_t n = 192;
    for (const std::size_t tile : {32, 64}) {
        const Matrix both = matrix_at(run(make_gauss, n, tile), n);
        const Matrix lower = both.triangularView<Eigen::UnitLower>();
        const Matrix product = lower * Matrix(both.triangularView<Eigen::Upper>());
        const Matrix a = matrix_at(kernel->input(), n);
        EXPECT_LT(relative_error(product, a), 1e-5);
        EXPECT_LT(relative_error(off_diagonal(product), off_diagonal(a)), 1e-5);
    }
}

TEST_P(Kernels, ConvolutionAgreesWithEigen) {
    constexpr std::size_t n = 64;
    for (const std::size_t side : {1, 3, 15}) {
        const Matrix out = matrix_at(run(make_convolution, n, side), n);
        const Matrix image = matrix_at(kernel->input(), n + 32);
        const Matrix filter = matrix_at(kernel->input().last(side * side), side);
        Matrix expected = Matrix::Zero(n, n);
        for (Eigen::Index i = 0; i < filter.rows(); ++i)
            for (Eigen::Index j = 0; j < filter.cols(); ++j)
                expected += filter(i, j) * image.block(i, j, n, n);
        EXPECT_LT(relative_error(out, expected), 1e-5) << side;
    }
}

TEST_P(Kernels, FftAgreesWithEigen) {
    for (const std::size_t n : {256, 512, 1024, 131072}) {
        const std::vector<float> found = run(make_fft, n);
        std::vector<std::complex<double>> signal;
        signal.reserve(n);
        for (std::size_t i = 0; i < n; ++i)
            signal.emplace_back(kernel->input()[i], kernel->input()[n + i]);
        std::vector<std::complex<double>> expected;
        Eigen::FFT<double>().fwd(expected, signal);
        std::size_t wrong = 0;
        for (std::size_t i = 0; i < n; ++i) {
            const std::complex<double> value(found[i], found[n + i]);
            wrong += !(std::abs(value - expected[i]) < 1e-5 * std::sqrt(n));
        }
        EXPECT_EQ(wrong, 0) << n;
    }
}

INSTANTIATE_TEST_SUITE_P(Lanes, Kernels, ::testing::Values(4, 8, 16));

TEST(KernelShapes, ThatDoNotFitAreRefused) {
    EXPECT_THAT([] { make_multiply({100, 16}); }, test::Fails("multiple of 32"));
    EXPECT_THAT([] { make_gauss({64, 0}); }, test::Fails("divides the size"));
    EXPECT_THAT([] { make_convolution({64, 34}); }, test::Fails("filter of 1 to 33"));
    EXPECT_THAT([] { make_fft({1000}); }, test::Fails("power of two"));
}

}  // namespace
}  // namespace pecos::lazy
