// SPDX-License-Identifier: MIT
//
// Right-looking: step k of a tile subtracts, in place, what the k-th row and column of tiles
// contribute, and its last step solves or factors it. The first step reads the input, so a damaged
// tile needs no repair but to start again. What it reads then is finished, and never changes.
#include <algorithm>

#include "lazy/kernels/tiles.hpp"

namespace pecos::lazy {
namespace {

class Gauss final : public TiledKernel {
public:
    explicit Gauss(const Shape& shape) : TiledKernel("gauss", shape, 2.0 / 3) {
        for (std::size_t column = 0; column < across_; ++column)
            for (std::size_t row = 0; row < across_; ++row)
                place_tile({row, column}, std::min(row, column) + 1);
        for (unsigned k = 0; k < across_; ++k)
            for (std::size_t column = k; column < across_; ++column)
                for (std::size_t row = k; row < across_; ++row)
                    tasks_.push_back({tile_at(row, column), k});
        // The tiles that a step finishes go first, so that threads seldom wait for them.
        std::ranges::stable_sort(tasks_, {}, [this](Task task) {
            return std::pair(task.step, task.step + 1 != tiles()[task.tile].steps);
        });
    }

    void compute(Task task, float* results, Worker& worker) const override {
        const auto [row, column] = positions_[task.tile];
        const std::size_t k = task.step;
        const MatrixView before = k == 0 ? input_at({row, column}) : MatrixView{results, side_};
        if (k < row && k < column)
            return update(before, tile_at(row, k), tile_at(k, column), results, worker);

        float* const tile = worker.scratch + side_ * side_;
        float* const spare = tile + side_ * side_;
        if (row > column) {
            // X U = A is U' X' = A'.
            math_.transpose(before, spare);
            math_.solve(MatrixView{worker.await(tile_at(k, k)), side_}.transposed(), false, spare);
            math_.transpose({spare, side_}, tile);
        } else {
            math_.copy(before, tile);
            if (row == column)
                math_.eliminate(tile, spare);
            else
                math_.solve({worker.await(tile_at(k, k)), side_}, true, tile);
        }
        math_.publish(tile, results, worker);
    }

private:
    void update(MatrixView before, std::size_t left_tile, std::size_t upper_tile, float* results,
                Worker& worker) const {
        const MatrixView left{worker.await(left_tile), side_};
        if (std::exchange(worker.scratch_holds, upper_tile + 1) != upper_tile + 1)
            math_.pack({worker.await(upper_tile), side_}, side_, worker.scratch);
        for (std::size_t i = 0; i < side_; i += strip_rows) {
            math_.multiply_add(before.from(i, 0), -1, left.from(i, 0),
                               math_.packed(worker.scratch, side_), results + i * side_);
            worker.produced({results + i * side_, strip_rows * side_});
        }
    }
};

}  // namespace

std::unique_ptr<Kernel> make_gauss(const Shape& shape) {
    return std::make_unique<Gauss>(shape);
}

}  // namespace pecos::lazy
