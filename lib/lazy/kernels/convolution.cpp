// SPDX-License-Identifier: MIT
//
// A block is a band of the output image, and is idempotent. As in neural networks, the filter is
// not mirrored: out(y, x) is the sum of filter(i, j) image(y + i, x + j).
#include "lazy/kernels/float_vectors.hpp"
#include "lazy/kernels/kernel.hpp"

namespace pecos::lazy {
namespace {

class Convolution final : public Kernel {
public:
    explicit Convolution(const Shape& shape)
        : Kernel("convolution", shape,
                 (shape.size + margin) * (shape.size + margin) + shape.tile * shape.tile, 0,
                 2.0 * shape.size * shape.size * shape.tile * shape.tile),
          n_(shape.size),
          stride_(n_ + margin),
          filter_side_(shape.tile) {
        require(n_ % 64 == 0 && filter_side_ != 0 && filter_side_ <= margin + 1,
                "a size that is a multiple of 64, and a filter of 1 to 33");
        for (std::size_t row = 0; row < n_; row += band)
            tasks_.push_back({add_tile(band * n_, 1), 0});
    }

    void compute(Task task, float* results, Worker& worker) const override {
        for (std::size_t row = 0; row < band; row += rows) {
            const float* const image = &input_[(task.tile * band + row) * stride_];
            float* const out = results + row * n_;
            with_lanes(shape_.lanes, [&](auto lanes) {
                constexpr unsigned vectors = decltype(lanes)::value == 16 ? 4 : 2;
                for (std::size_t x = 0; x < n_; x += vectors * lanes)
                    convolve<lanes, vectors>(image + x, out + x);
            });
            worker.produced({out, rows * n_});
        }
    }

private:
    static constexpr std::size_t margin = 32;
    static constexpr std::size_t band = 8;
    static constexpr std::size_t rows = 4;

    /// Unaligned loads are the dear part, so each one serves several rows of the output.
    template <unsigned lanes, unsigned vectors>
    void convolve(const float* image, float* out) const {
        using V = FloatVectors<lanes>;
        const std::size_t side = filter_side_;
        const float* const filter = &input_[stride_ * stride_];
        typename V::Vector sums[rows][vectors] = {};
        for (std::size_t y = 0; y < side + rows - 1; ++y, image += stride_) {
            for (std::size_t j = 0; j < side; ++j) {
                typename V::Vector pixels[vectors];
#pragma GCC unroll 4
                for (unsigned v = 0; v < vectors; ++v)
                    pixels[v] = V::load(image + j + v * lanes);
#pragma GCC unroll 4
                for (std::size_t row = 0; row < rows; ++row) {
                    if (y - row >= side)
                        continue;
#pragma GCC unroll 4
                    for (unsigned v = 0; v < vectors; ++v)
                        sums[row][v] += filter[(y - row) * side + j] * pixels[v];
                }
            }
        }
#pragma GCC unroll 4
        for (std::size_t row = 0; row < rows; ++row) {
#pragma GCC unroll 4
            for (unsigned v = 0; v < vectors; ++v)
                V::store(out + row * n_ + v * lanes, sums[row][v]);
        }
    }

    std::size_t n_;
    std::size_t stride_;
    std::size_t filter_side_;
};

}  // namespace

std::unique_ptr<Kernel> make_convolution(const Shape& shape) {
    return std::make_unique<Convolution>(shape);
}

}  // namespace pecos::lazy
