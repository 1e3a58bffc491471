// SPDX-License-Identifier: MIT
#pragma once

#include "model/sim/input/byte_stream.hpp"
#include "model/sim/input/text_formats.hpp"

namespace pecos::sim {

/// Streams a trace, whose compression and format it tells from the content.
class TraceReader : public Source {
public:
    TraceReader(FileDescriptor file, Window window);

    std::span<const Access> next() override;
    [[nodiscard]] std::optional<double> progress() const override { return stream_.progress(); }
    [[nodiscard]] bool found_format() const { return binary_ || parser_.found_format(); }
    /// False if the window ended first.
    [[nodiscard]] bool read_to_end() const { return !builder_.past_window(); }

private:
    void read_more();
    void detect_encoding();
    void normalise_text(std::size_t from);
    std::size_t parse_lines();
    std::size_t parse_champsim();

    ByteStream stream_;
    StepBuilder builder_;
    TextParser parser_;
    std::vector<char> buffer_;
    std::size_t size_ = 0;
    std::uint64_t position_ = 0;  ///< the lines or records so far
    bool started_ = false, ended_ = false, gave_steps_ = false;
    bool binary_ = false, wide_ = false, after_return_ = false;
};

/// One program of a mix. It gets frames of its own, evenly spread over the sets and banks.
class MixedProgram : public Source {
public:
    MixedProgram(std::unique_ptr<Source> program, unsigned core, unsigned cores)
        : program_(std::move(program)), core_(core), cores_(cores) {}

    std::span<const Access> next() override;
    [[nodiscard]] std::optional<double> progress() const override { return program_->progress(); }

private:
    std::unique_ptr<Source> program_;
    unsigned core_, cores_;
    std::vector<Access> steps_;
};

}  // namespace pecos::sim
