// SPDX-License-Identifier: MIT
//
// Two passes over the input, seen as a matrix: transform the columns and apply twiddle factors,
// then transform the rows. A block is as many columns, or rows, as a vector has lanes. Each pass
// has results of its own, so blocks are idempotent. A point is a vector of real parts and one of
// imaginary parts.
#include <algorithm>
#include <bit>
#include <complex>
#include <numbers>

#include "lazy/kernels/float_vectors.hpp"
#include "lazy/kernels/kernel.hpp"

namespace pecos::lazy {
namespace {

std::complex<float> root_of_unity(std::size_t power, std::size_t order) {
    return std::complex<float>(std::polar(1.0, -2 * std::numbers::pi * power / order));
}

template <unsigned lanes>
struct Point {
    using V = FloatVectors<lanes>;
    static constexpr std::size_t size = 2 * lanes;

    typename V::Vector re;
    typename V::Vector im;

    static Point load(const float* from) { return {V::load(from), V::load(from + lanes)}; }
    void store(float* to) const {
        V::store(to, re);
        V::store(to + lanes, im);
    }

    Point operator+(const Point& other) const { return {re + other.re, im + other.im}; }
    Point operator-(const Point& other) const { return {re - other.re, im - other.im}; }
    template <typename T>
    [[nodiscard]] Point times(const T& real, const T& imaginary) const {
        return {re * real - im * imaginary, re * imaginary + im * real};
    }
    Point operator*(std::complex<float> root) const { return times(root.real(), root.imag()); }
};

/// An FFT of each lane, by decimation in time and in radix 4.
class LaneTransform {
public:
    explicit LaneTransform(std::size_t length) : length_(length), reversed_(length) {
        for (std::size_t i = 0; i < length; ++i) {
            roots_.push_back(root_of_unity(i, length));
            reversed_[i] = reversed_[i / 2] / 2 + i % 2 * (length / 2);
        }
    }

    /// Transforms the points source(0) to source(length - 1) into `points`.
    template <unsigned lanes, typename Source>
    void run(const Source& source, float* points) const {
        using P = Point<lanes>;
        const std::size_t n = length_;
        const std::size_t first_radix = std::countr_zero(n) % 2 == 1 ? 2 : 4;
        for (std::size_t i = 0; i < n / first_radix; ++i) {
            float* const to = points + reversed_[i] * P::size;
            const P a = source(i);
            const P b = source(i + n / 2);
            if (first_radix == 4) {
                butterfly(a, b, source(i + n / 4), source(i + n / 4 * 3), to, P::size);
            } else {
                (a + b).store(to);
                (a - b).store(to + P::size);
            }
        }
        for (std::size_t quarter = first_radix; quarter < n; quarter *= 4) {
            const std::size_t gap = quarter * P::size;
            const std::size_t turn = n / (4 * quarter);
            for (float* group = points; group < points + n * P::size; group += 4 * gap) {
                for (std::size_t j = 0; j < quarter; ++j) {
                    float* const at = group + j * P::size;
                    butterfly(P::load(at), P::load(at + gap) * roots_[2 * j * turn],
                              P::load(at + 2 * gap) * roots_[j * turn],
                              P::load(at + 3 * gap) * roots_[3 * j * turn], at, gap);
                }
            }
        }
    }

private:
    template <typename P>
    static void butterfly(const P& a, const P& b, const P& c, const P& d, float* to,
                          std::size_t gap) {
        const P even_sum = a + b;
        const P even_rest = a - b;
        const P odd_sum = c + d;
        const P odd_rest = c - d;
        const P turned{odd_rest.im, -odd_rest.re};
        (even_sum + odd_sum).store(to);
        (even_rest + turned).store(to + gap);
        (even_sum - odd_sum).store(to + 2 * gap);
        (even_rest - turned).store(to + 3 * gap);
    }

    std::size_t length_;
    std::vector<std::size_t> reversed_;
    std::vector<std::complex<float>> roots_;
};

class Fft final : public Kernel {
public:
    explicit Fft(const Shape& shape)
        : Kernel("fft", shape, 2 * shape.size, 2 * shape.lanes * (shape.size / rows_of(shape.size)),
                 5.0 * shape.size * std::countr_zero(shape.size)),
          n_(shape.size),
          rows_(rows_of(n_)),
          columns_(n_ / rows_),
          column_tiles_(columns_ / shape.lanes),
          down_(rows_),
          along_(columns_),
          twiddles_(2 * n_) {
        require(std::has_single_bit(n_) && n_ >= 256, "a size that is a power of two, from 256");
        const std::size_t lanes = shape.lanes;
        for (std::size_t column = 0; column < columns_; ++column) {
            for (std::size_t row = 0; row < rows_; ++row) {
                float* const at = &twiddles_[place(column, row, rows_)];
                const std::complex<float> root = root_of_unity(row * column, n_);
                at[0] = root.real();
                at[lanes] = root.imag();
            }
        }
        for (std::size_t column = 0; column < columns_; column += lanes)
            tasks_.push_back({add_tile(2 * lanes * rows_, 1), 0});
        for (std::size_t row = 0; row < rows_; row += lanes)
            tasks_.push_back({add_tile(2 * lanes * columns_, 1), 0});
    }

    void compute(Task task, float* results, Worker& worker) const override {
        with_lanes(shape_.lanes, [&](auto lanes) {
            if (task.tile < column_tiles_)
                transform_columns<lanes>(task.tile * lanes, results, worker);
            else
                transform_rows<lanes>((task.tile - column_tiles_) * lanes, results, worker);
        });
    }

    [[nodiscard]] std::vector<float> answer(std::span<const float> results) const override {
        std::vector<float> spectrum(2 * n_);
        for (std::size_t i = 0; i < n_; ++i) {
            const std::size_t at = 2 * n_ + place(i % rows_, i / rows_, columns_);
            spectrum[i] = results[at];
            spectrum[n_ + i] = results[at + shape_.lanes];
        }
        return spectrum;
    }

private:
    /// Few enough floats to be still in the first-level cache.
    static constexpr std::size_t batch = 2048;

    static std::size_t rows_of(std::size_t n) {
        return std::size_t{1} << std::bit_width(n / 2) / 2;
    }

    /// Where a real part is, among tiles of `length` points that hold one transform in each lane.
    [[nodiscard]] std::size_t place(std::size_t transform, std::size_t point,
                                    std::size_t length) const {
        const std::size_t lanes = shape_.lanes;
        return (transform / lanes * length + point) * 2 * lanes + transform % lanes;
    }

    /// The results are transposed square by square, so that the lanes are rows for the next pass.
    template <unsigned lanes>
    void transform_columns(std::size_t column, float* results, Worker& worker) const {
        using P = Point<lanes>;
        using V = typename P::V;
        const float* const re = &input_[column];
        down_.run<lanes>(
            [re, im = re + n_, stride = columns_](std::size_t row) {
                return P{V::load(re + row * stride), V::load(im + row * stride)};
            },
            worker.scratch);

        const float* const points = worker.scratch;
        const float* const twiddles = &twiddles_[2 * column * rows_];
        const std::size_t size = rows_ * P::size;
        for (std::size_t first = 0; first < size; first += batch) {
            const std::size_t end = std::min(first + batch, size);
            for (std::size_t at = first; at < end; at += lanes * P::size) {
                typename V::Vector real[lanes];
                typename V::Vector imaginary[lanes];
#pragma GCC unroll 16
                for (std::size_t i = 0; i < lanes; ++i) {
                    const P twiddle = P::load(twiddles + at + i * P::size);
                    const P point =
                        P::load(points + at + i * P::size).times(twiddle.re, twiddle.im);
                    real[i] = point.re;
                    imaginary[i] = point.im;
                }
                V::transpose(real);
                V::transpose(imaginary);
#pragma GCC unroll 16
                for (std::size_t i = 0; i < lanes; ++i)
                    P{real[i], imaginary[i]}.store(results + at + i * P::size);
            }
            worker.produced({results + first, results + end});
        }
    }

    template <unsigned lanes>
    void transform_rows(std::size_t row, float* results, Worker& worker) const {
        using P = Point<lanes>;
        const float* const first_pass = worker.await(0);
        for (std::size_t tile = 1; tile < column_tiles_; ++tile)
            worker.await(tile);
        along_.run<lanes>(
            [first_pass, row, rows = rows_](std::size_t column) {
                return P::load(first_pass +
                               (column / lanes * rows + row + column % lanes) * P::size);
            },
            worker.scratch);

        const std::size_t size = columns_ * P::size;
        for (std::size_t first = 0; first < size; first += batch) {
            const std::size_t count = std::min(batch, size - first);
            std::copy_n(worker.scratch + first, count, results + first);
            worker.produced({results + first, count});
        }
    }

    std::size_t n_;
    std::size_t rows_;
    std::size_t columns_;
    std::size_t column_tiles_;
    LaneTransform down_;
    LaneTransform along_;
    Floats twiddles_;
};

}  // namespace

std::unique_ptr<Kernel> make_fft(const Shape& shape) {
    return std::make_unique<Fft>(shape);
}

}  // namespace pecos::lazy
