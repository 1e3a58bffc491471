// SPDX-License-Identifier: MIT
#include "lazy/kernels/tiles.hpp"

#include <algorithm>

#include "lazy/kernels/float_vectors.hpp"

namespace pecos::lazy {
namespace {

/// As much of a product as fits in registers: `rows` rows of one panel.
template <unsigned lanes, std::size_t rows>
void multiply_in_registers(MatrixView in, float sign, MatrixView left, const Panels& right,
                           float* out, std::size_t out_stride) {
    using V = FloatVectors<lanes>;
    typename V::Vector sums[rows][2] = {};
#pragma GCC unroll 8
    for (std::size_t i = 0; i < rows; ++i) {
        __builtin_prefetch(in.from(i, 0).data);
        __builtin_prefetch(in.from(i, lanes).data);
    }
#pragma GCC unroll 2
    for (std::size_t k = 0; k < right.depth; ++k) {
        const auto low = V::load(right.data + k * right.row_stride);
        const auto high = V::load(right.data + k * right.row_stride + lanes);
#pragma GCC unroll 8
        for (std::size_t i = 0; i < rows; ++i) {
            sums[i][0] += left(i, k) * low;
            sums[i][1] += left(i, k) * high;
        }
    }
#pragma GCC unroll 8
    for (std::size_t i = 0; i < rows; ++i) {
        const float* old = in.data + i * in.row_stride;
        V::store(out + i * out_stride, V::load(old) + sign * sums[i][0]);
        V::store(out + i * out_stride + lanes, V::load(old + lanes) + sign * sums[i][1]);
    }
}

}  // namespace

void TileMath::pack(MatrixView rows, std::size_t depth, float* buffer) const {
    with_lanes(lanes_, [=, width = width_](auto lanes) {
        using V = FloatVectors<lanes>;
        // Strip by strip, so that both sides move through whole pages.
        for (std::size_t first = 0; first < depth; first += strip_rows) {
            for (std::size_t column = 0; column < width; column += 2 * lanes) {
                for (std::size_t k = first; k < first + strip_rows; ++k) {
                    const float* from = rows.data + k * rows.row_stride + column;
                    float* to = buffer + column * depth + k * 2 * lanes;
                    V::store(to, V::load(from));
                    V::store(to + lanes, V::load(from + lanes));
                }
            }
        }
    });
}

Panels TileMath::packed(const float* buffer, std::size_t depth) const {
    return {buffer, depth, 2 * lanes_, 2 * lanes_ * depth};
}

Panels TileMath::in_place(const float* rows, std::size_t depth) const {
    return {rows, depth, width_, 2 * lanes_};
}

void TileMath::multiply_add(MatrixView in, float sign, MatrixView left, const Panels& right,
                            float* out) const {
    with_lanes(lanes_, [=, width = width_](auto lanes) {
        constexpr std::size_t rows = decltype(lanes)::value == 16 ? 8 : 4;
        Panels panel = right;
        for (std::size_t j = 0; j < width; j += 2 * lanes, panel.data += panel.panel_stride) {
            for (std::size_t i = 0; i < strip_rows; i += rows)
                multiply_in_registers<lanes, rows>(in.from(i, j), sign, left.from(i, 0), panel,
                                                   out + i * width + j, width);
        }
    });
}

void TileMath::solve_strip(MatrixView lower, bool unit_diagonal, float* strip) const {
    float factors[strip_rows][strip_rows];
    for (std::size_t i = 0; i < strip_rows; ++i) {
        for (std::size_t k = 0; k < i; ++k)
            factors[i][k] = lower(i, k);
        factors[i][i] = unit_diagonal ? 1 : 1 / lower(i, i);
    }
    with_lanes(lanes_, [&, width = width_](auto lanes) {
        using V = FloatVectors<lanes>;
        for (float* column = strip; column < strip + width; column += lanes) {
            typename V::Vector x[strip_rows];
#pragma GCC unroll 8
            for (std::size_t i = 0; i < strip_rows; ++i) {
                x[i] = V::load(column + i * width);
#pragma GCC unroll 8
                for (std::size_t k = 0; k < i; ++k)
                    x[i] -= factors[i][k] * x[k];
                x[i] *= factors[i][i];
                V::store(column + i * width, x[i]);
            }
        }
    });
}

void TileMath::solve(MatrixView lower, bool unit_diagonal, float* tile) const {
    for (std::size_t row = 0; row < width_; row += strip_rows) {
        float* strip = tile + row * width_;
        multiply_add({strip, width_}, -1, lower.from(row, 0), in_place(tile, row), strip);
        solve_strip(lower.from(row, row), unit_diagonal, strip);
    }
}

void TileMath::eliminate(float* tile, float* spare) const {
    with_lanes(lanes_, [=, width = width_](auto lanes) {
        using V = FloatVectors<lanes>;
        // `spare` gets the pivot row, zeroed up to the diagonal, so that whole vectors can be
        // subtracted.
        for (std::size_t k = 0; k < width; ++k) {
            const float* pivot_row = tile + k * width;
            const std::size_t first = k / lanes * lanes;
            for (std::size_t j = first; j < width; ++j)
                spare[j] = j > k ? pivot_row[j] : 0;
            const float inverse = 1 / pivot_row[k];
            for (float* row = tile + (k + 1) * width; row < tile + width * width; row += width) {
                const float factor = row[k] * inverse;
                for (std::size_t j = first; j < width; j += lanes)
                    V::store(row + j, V::load(row + j) - factor * V::load(spare + j));
                row[k] = factor;
            }
        }
    });
}

void TileMath::copy(MatrixView tile, float* out) const {
    for (std::size_t row = 0; row < width_; ++row)
        std::copy_n(tile.from(row, 0).data, width_, out + row * width_);
}

void TileMath::transpose(MatrixView tile, float* out) const {
    with_lanes(lanes_, [=, width = width_](auto lanes) {
        using V = FloatVectors<lanes>;
        for (std::size_t i = 0; i < width; i += lanes) {
            for (std::size_t j = 0; j < width; j += lanes) {
                typename V::Vector square[decltype(lanes)::value];
                for (std::size_t k = 0; k < lanes; ++k)
                    square[k] = V::load(tile.from(i + k, j).data);
                V::transpose(square);
                for (std::size_t k = 0; k < lanes; ++k)
                    V::store(out + (j + k) * width + i, square[k]);
            }
        }
    });
}

void TileMath::publish(const float* tile, float* results, Worker& worker) const {
    const std::size_t strip = strip_rows * width_;
    for (std::size_t at = 0; at < width_ * width_; at += strip) {
        std::copy_n(tile + at, strip, results + at);
        worker.produced({results + at, strip});
    }
}

TiledKernel::TiledKernel(std::string name, const Shape& shape, double flops_per_cube)
    : Kernel(std::move(name), shape, shape.size * shape.size, 3 * shape.tile * shape.tile,
             flops_per_cube * shape.size * shape.size * shape.size),
      side_(shape.tile),
      math_(shape.lanes, side_) {
    require(side_ != 0 && side_ % width_unit == 0 && shape.size % side_ == 0,
            "a tile that is a multiple of 32 and divides the size");
    across_ = shape.size / side_;
    numbers_.resize(across_ * across_);
    for (std::size_t i = 0; i < shape.size; ++i)
        input_[i * shape.size + i] += static_cast<float>(shape.size + 1);
}

void TiledKernel::place_tile(Position position, unsigned steps) {
    numbers_[position.row * across_ + position.column] = add_tile(side_ * side_, steps);
    positions_.push_back(position);
}

MatrixView TiledKernel::input_at(Position position) const {
    return MatrixView{input_.data(), shape_.size}.from(position.row * side_,
                                                       position.column * side_);
}

std::vector<float> TiledKernel::answer(std::span<const float> results) const {
    std::vector<float> matrix(shape_.size * shape_.size);
    for (std::size_t tile = 0; tile < positions_.size(); ++tile) {
        const auto [row, column] = positions_[tile];
        for (std::size_t i = 0; i < side_; ++i)
            std::copy_n(&results[tiles()[tile].offset + i * side_], side_,
                        &matrix[(row * side_ + i) * shape_.size + column * side_]);
    }
    return matrix;
}

}  // namespace pecos::lazy
