// SPDX-License-Identifier: MIT
//
// Left-looking: a block computes one tile of U from the input and from finished tiles above it.
// Each tile is written once, so blocks are idempotent.
#include <algorithm>
#include <cmath>

#include "lazy/kernels/tiles.hpp"

namespace pecos::lazy {
namespace {

class Cholesky final : public TiledKernel {
public:
    explicit Cholesky(const Shape& shape) : TiledKernel("cholesky", shape, 1.0 / 3) {
        for (std::size_t i = 0; i < shape.size; ++i)
            for (std::size_t j = 0; j < i; ++j)
                input_[i * shape.size + j] = input_[j * shape.size + i];
        for (std::size_t row = 0; row < across_; ++row) {
            for (std::size_t column = row; column < across_; ++column) {
                place_tile({row, column}, 1);
                tasks_.push_back({tile_at(row, column), 0});
            }
        }
    }

    void compute(Task task, float* results, Worker& worker) const override {
        const auto [row, column] = positions_[task.tile];
        float* const tile = worker.scratch;
        float* const right = tile + side_ * side_;
        math_.copy(input_at({row, column}), tile);
        for (std::size_t k = 0; k < row; ++k) {
            const MatrixView left = MatrixView{worker.await(tile_at(k, row)), side_}.transposed();
            math_.pack({worker.await(tile_at(k, column)), side_}, side_, right);
            for (std::size_t i = 0; i < side_; i += strip_rows) {
                float* const strip = tile + i * side_;
                math_.multiply_add({strip, side_}, -1, left.from(i, 0), math_.packed(right, side_),
                                   strip);
            }
        }
        if (row == column)
            factor(tile);
        else
            math_.solve(MatrixView{worker.await(tile_at(row, row)), side_}.transposed(), false,
                        tile);
        math_.publish(tile, results, worker);
    }

private:
    /// A triangular solve whose triangle is its own result, found one small corner at a time.
    void factor(float* tile) const {
        const MatrixView lower = MatrixView{tile, side_}.transposed();
        for (std::size_t row = 0; row < side_; row += strip_rows) {
            float* const strip = tile + row * side_;
            math_.multiply_add({strip, side_}, -1, lower.from(row, 0), math_.in_place(tile, row),
                               strip);
            float corner[strip_rows][strip_rows];
            for (std::size_t i = 0; i < strip_rows; ++i) {
                for (std::size_t j = 0; j <= i; ++j) {
                    float rest = lower(row + i, row + j);
                    for (std::size_t k = 0; k < j; ++k)
                        rest -= corner[i][k] * corner[j][k];
                    corner[i][j] = i == j ? std::sqrt(rest) : rest / corner[j][j];
                }
            }
            math_.solve_strip({corner[0], strip_rows}, false, strip);
            for (std::size_t i = 0; i < strip_rows; ++i)
                std::fill_n(strip + i * side_, row + i, 0.0F);
        }
    }
};

}  // namespace

std::unique_ptr<Kernel> make_cholesky(const Shape& shape) {
    return std::make_unique<Cholesky>(shape);
}

}  // namespace pecos::lazy
