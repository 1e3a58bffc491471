// SPDX-License-Identifier: MIT
//
// Dense linear algebra on strips of 8 rows and on square tiles. Widths are multiples of 32.
#pragma once

#include "lazy/kernels/kernel.hpp"

namespace pecos::lazy {

inline constexpr std::size_t strip_rows = 8;
inline constexpr std::size_t width_unit = 32;

struct MatrixView {
    const float* data;
    std::size_t row_stride;
    std::size_t column_stride = 1;

    float operator()(std::size_t row, std::size_t column) const { return *from(row, column).data; }
    [[nodiscard]] MatrixView from(std::size_t row, std::size_t column) const {
        return {data + row * row_stride + column * column_stride, row_stride, column_stride};
    }
    [[nodiscard]] MatrixView transposed() const { return {data, column_stride, row_stride}; }
};

/// The right-hand side of a product, as panels of columns two vectors wide.
struct Panels {
    const float* data;
    std::size_t depth;
    std::size_t row_stride;
    std::size_t panel_stride;
};

class TileMath {
public:
    /// For matrices and strips of this many columns.
    TileMath(unsigned lanes, std::size_t width) : lanes_(lanes), width_(width) {}

    /// Lays `depth` rows out in `buffer`, in the order in which a product reads them.
    void pack(MatrixView rows, std::size_t depth, float* buffer) const;
    [[nodiscard]] Panels packed(const float* buffer, std::size_t depth) const;
    [[nodiscard]] Panels in_place(const float* rows, std::size_t depth) const;

    /// For one strip, out = in + sign * left * right. `in` may be `out`.
    void multiply_add(MatrixView in, float sign, MatrixView left, const Panels& right,
                      float* out) const;
    /// Solves `lower` X = strip in place, for an 8 by 8 triangle.
    void solve_strip(MatrixView lower, bool unit_diagonal, float* strip) const;
    /// Solves `lower` X = tile in place.
    void solve(MatrixView lower, bool unit_diagonal, float* tile) const;
    /// Replaces the tile by its L and U. `spare` has room for a row.
    void eliminate(float* tile, float* spare) const;

    void copy(MatrixView tile, float* out) const;
    void transpose(MatrixView tile, float* out) const;
    /// Copies a tile from scratch to the results.
    void publish(const float* tile, float* results, Worker& worker) const;

private:
    unsigned lanes_;
    std::size_t width_;
};

/// A kernel over a square matrix, whose results are square tiles, each contiguous.
class TiledKernel : public Kernel {
public:
    [[nodiscard]] std::vector<float> answer(std::span<const float> results) const override;

protected:
    struct Position {
        std::size_t row;
        std::size_t column;
    };

    /// The input is made diagonally dominant. There are three tiles of scratch.
    TiledKernel(std::string name, const Shape& shape, double flops_per_cube);

    void place_tile(Position position, unsigned steps);
    [[nodiscard]] std::size_t tile_at(std::size_t row, std::size_t column) const {
        return numbers_[row * across_ + column];
    }
    [[nodiscard]] MatrixView input_at(Position position) const;

    std::size_t side_;        ///< of a tile
    std::size_t across_ = 0;  ///< tiles
    TileMath math_;
    std::vector<Position> positions_;

private:
    std::vector<std::size_t> numbers_;
};

}  // namespace pecos::lazy
