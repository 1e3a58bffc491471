// SPDX-License-Identifier: MIT
//
// The five kernels of the Lazy Persistency paper, in single precision. A kernel divides its results
// into tiles, each computed in one or more steps, and knows nothing of how they persist. One step
// of one tile is a block.
#pragma once

#include <cstdint>
#include <cstdlib>
#include <memory>
#include <span>
#include <string>
#include <utility>
#include <vector>

#include "lazy/vectors.hpp"

namespace pecos::lazy {

/// Zeroed floats that start on a page.
class Floats {
public:
    explicit Floats(std::size_t size);

    [[nodiscard]] float* data() const { return values_.get(); }
    [[nodiscard]] std::span<float> span() const { return {values_.get(), size_}; }
    float& operator[](std::size_t index) const { return values_.get()[index]; }

private:
    struct Free {
        void operator()(float* values) const { std::free(values); }
    };

    std::unique_ptr<float, Free> values_;
    std::size_t size_;
};

struct Tile {
    std::size_t offset;  ///< in floats
    std::size_t size;
    unsigned steps;
    std::uint64_t first_key;
};

struct Task {
    std::size_t tile;
    unsigned step;
};

/// What a thread has to work with.
class Worker {
public:
    virtual ~Worker() = default;

    /// Waits for the last step of a tile whose tasks came earlier, and returns its results.
    virtual const float* await(std::size_t tile) = 0;
    /// Call after storing results, for all of the tile in order. Nothing else is stored in a tile.
    virtual void produced(std::span<const float> results) = 0;
    /// For the model's figures of traffic, which only tiled multiplication has.
    virtual void consumed(std::span<const float> values) = 0;

    float* scratch = nullptr;
    /// The kernel's own name for what it has left in `scratch`; 0 at the start of a run.
    std::size_t scratch_holds = 0;
};

struct Shape {
    std::size_t size;        ///< the side of the matrix or image, or the length of the FFT
    std::size_t tile = 0;    ///< the side of a tile, the depth of a step, or the side of the filter
    std::uint64_t seed = 1;  ///< of the input
    unsigned lanes = widest_lanes();
};

class Kernel {
public:
    virtual ~Kernel() = default;

    /// Computes one step of the tile at `results`, whose earlier steps are done.
    virtual void compute(Task task, float* results, Worker& worker) const = 0;
    /// Puts back what the first step expects. Returns false if that step only overwrites.
    virtual bool repair(std::span<float> /*tile*/) const { return false; }
    /// The answer, out of its tiles and in the usual order.
    [[nodiscard]] virtual std::vector<float> answer(std::span<const float> results) const {
        return {results.begin(), results.end()};
    }

    [[nodiscard]] const std::string& name() const { return name_; }
    [[nodiscard]] const Shape& shape() const { return shape_; }
    [[nodiscard]] std::span<const float> input() const { return input_.span(); }
    [[nodiscard]] const std::vector<Tile>& tiles() const { return tiles_; }
    /// In an order that one thread could follow.
    [[nodiscard]] const std::vector<Task>& tasks() const { return tasks_; }
    [[nodiscard]] std::size_t result_size() const { return result_size_; }
    [[nodiscard]] std::size_t scratch_size() const { return scratch_size_; }
    /// By the usual count, whatever this code really does.
    [[nodiscard]] double flops() const { return flops_; }

protected:
    /// The input starts as seeded values between -1 and 1.
    Kernel(std::string name, const Shape& shape, std::size_t input_size, std::size_t scratch_size,
           double flops);

    void require(bool holds, const char* rule) const;
    /// Returns its number.
    std::size_t add_tile(std::size_t size, unsigned steps);

    std::string name_;
    Shape shape_;
    Floats input_;
    std::vector<Task> tasks_;

private:
    std::vector<Tile> tiles_;
    std::size_t result_size_ = 0;
    std::size_t scratch_size_;
    double flops_;
};

/// C = A B, in bands of rows. The input is A, then B.
std::unique_ptr<Kernel> make_multiply(const Shape& shape);
/// The upper triangle U of A = U'U.
std::unique_ptr<Kernel> make_cholesky(const Shape& shape);
/// The input is the image, with a margin of 32 below and to the right, then the filter.
std::unique_ptr<Kernel> make_convolution(const Shape& shape);
/// L and U of a diagonally dominant A = LU, which needs no pivoting.
std::unique_ptr<Kernel> make_gauss(const Shape& shape);
/// Input and answer are all real parts, then all imaginary ones.
std::unique_ptr<Kernel> make_fft(const Shape& shape);

}  // namespace pecos::lazy
