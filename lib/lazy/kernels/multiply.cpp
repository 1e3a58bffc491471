// SPDX-License-Identifier: MIT
//
// The paper's figure 8. A block adds one panel of B's contribution to one band of C, in place, so
// it is not idempotent, and a damaged band is repaired by starting it again from zero.
#include <algorithm>
#include <numeric>

#include "lazy/kernels/tiles.hpp"

namespace pecos::lazy {
namespace {

class Multiply final : public Kernel {
public:
    explicit Multiply(const Shape& shape)
        : Kernel("multiply", shape, 2 * shape.size * shape.size,
                 shape.tile * (shape.size + strip_rows),
                 2.0 * shape.size * shape.size * shape.size),
          n_(shape.size),
          depth_(shape.tile),
          band_(std::gcd(depth_, width_unit)),
          math_(shape.lanes, n_) {
        require(depth_ != 0 && depth_ % strip_rows == 0 && n_ % depth_ == 0 && n_ % width_unit == 0,
                "a size that is a multiple of 32 and of the tile, itself a multiple of 8");
        const unsigned steps = n_ / depth_;
        for (std::size_t row = 0; row < n_; row += band_)
            add_tile(band_ * n_, steps);
        for (unsigned step = 0; step < steps; ++step)
            for (std::size_t band = 0; band < tiles().size(); ++band)
                tasks_.push_back({band, step});
    }

    void compute(Task task, float* results, Worker& worker) const override {
        const std::size_t k = task.step * depth_;
        const std::span<const float> b_rows = input().subspan((n_ + k) * n_, depth_ * n_);
        float* const a_strip = worker.scratch + depth_ * n_;
        if (std::exchange(worker.scratch_holds, k + 1) != k + 1)
            math_.pack({b_rows.data(), n_}, depth_, worker.scratch);

        for (std::size_t row = 0; row < band_; row += strip_rows) {
            for (std::size_t i = 0; i < strip_rows; ++i) {
                const auto a_row = input().subspan((task.tile * band_ + row + i) * n_ + k, depth_);
                std::ranges::copy(a_row, a_strip + i * depth_);
                worker.consumed(a_row);
            }
            float* const c = results + row * n_;
            math_.multiply_add({c, n_}, 1, {a_strip, depth_}, math_.packed(worker.scratch, depth_),
                               c);
            worker.consumed(b_rows);
            worker.produced({c, strip_rows * n_});
        }
    }

    bool repair(std::span<float> tile) const override {
        std::ranges::fill(tile, 0.0F);
        return true;
    }

private:
    std::size_t n_;
    std::size_t depth_;
    std::size_t band_;
    TileMath math_;
};

}  // namespace

std::unique_ptr<Kernel> make_multiply(const Shape& shape) {
    return std::make_unique<Multiply>(shape);
}

}  // namespace pecos::lazy
