// SPDX-License-Identifier: MIT
#include "media/model/model_medium.hpp"

#include <cstring>

namespace pecos::media {
namespace {

constexpr std::size_t model_page_size = model::Nvm::page_size;

ModelOptions without_cache(ModelOptions options) {
    options.cache_bytes = 0;
    return options;
}

}  // namespace

ModelMedium::ModelMedium(const ModelOptions& options)
    : device_{options, {}, {}}, memory_(options, counters_) {
    if (options.size % model::line_size != 0)
        fail(ErrorKind::invalid, "a model of {} bytes does not divide into lines", options.size);
}

ModelMedium::ModelMedium(const CrashImage& image)
    : ModelMedium(without_cache(image.device().options)) {
    device_.poisoned = image.device().poisoned;
    device_.health = image.device().health;
    power_cut(image);
}

Durability ModelMedium::durability() const {
    return device_.options.domain == Domain::disk ? Durability::disk
                                                  : Durability::persistent_memory;
}

void ModelMedium::load(std::uint64_t offset, std::span<std::byte> bytes) {
    check_range(offset, bytes.size());
    for (const ByteRange& bad : device_.poisoned) {
        if (std::max(offset, bad.offset) < std::min(offset + bytes.size(), bad.offset + bad.length))
            fail(ErrorKind::io, "{} is poisoned at byte {}", name(), std::max(offset, bad.offset));
    }
    memory_.load(offset, bytes);
}

void ModelMedium::store(std::uint64_t offset, std::span<const std::byte> bytes) {
    write(offset, bytes.data(), bytes.size(), Path::cached);
}

void ModelMedium::stream(std::uint64_t offset, std::span<const std::byte> bytes) {
    write(offset, bytes.data(), bytes.size(), Path::streamed);
}

void ModelMedium::stream_zeros(std::uint64_t offset, std::uint64_t length) {
    write(offset, nullptr, length, Path::streamed);
}

void ModelMedium::flush(std::uint64_t offset, std::uint64_t length) {
    check_range(offset, length);
    if (!begin_operation())
        return;
    ++counters_.flushes;
    if (device_.options.domain == Domain::disk)
        return;
    counters_.flushed_lines += lines_in(offset, length);
    memory_.write_back(offset, length);
    // Under eADR only streamed bytes are uncertain, and they wait for the fence already.
    if (uncertain_lines() == 0 || device_.options.domain == Domain::eadr)
        return;
    split_range<model::line_size>(offset, length, [this](auto line, auto, auto, auto) {
        history_.settle_at_fence(line, StoreHistory::mask_of(0, model::line_size));
    });
}

void ModelMedium::fence() {
    if (!begin_operation())
        return;
    ++counters_.fences;
    if (on_fence_)
        on_fence_();
    if (faults_.failed)
        fail(ErrorKind::io, "cannot sync {}: an earlier write to it failed", name());
    if (faults_.fence.expires()) {
        faults_.failed = true;
        fail(faults_.fence.kind, "cannot sync {}: an injected fault", name());
    }
    if (device_.options.domain == Domain::disk)
        history_.clear();
    else
        history_.fence();
}

bool ModelMedium::begin_operation() {
    faults_.powerless |= faults_.power.expires();
    if (faults_.powerless && std::uncaught_exceptions() == 0)
        throw PowerCut();
    counters_.operations += !faults_.powerless;
    return !faults_.powerless;
}

void ModelMedium::write(std::uint64_t offset, const std::byte* bytes, std::uint64_t length,
                        Path path) {
    static constexpr std::array<std::byte, model_page_size> zeros{};
    check_range(offset, length);
    if (!begin_operation())
        return;
    const bool fails = faults_.write.expires();
    const std::uint64_t wanted = fails ? length / 16 * 8 : length;
    const std::uint64_t written = std::min(wanted, faults_.space - std::min(faults_.space, offset));
    split_range<model_page_size>(offset, written, [&](auto, auto, auto done, auto size) {
        write_in_page(offset + done, {bytes != nullptr ? bytes + done : zeros.data(), size}, path);
    });
    if (!fails && written == length)
        return;
    faults_.failed = true;
    const ErrorKind kind = fails ? faults_.write.kind : ErrorKind::no_space;
    fail(kind, "cannot write {}: {}", name(),
         kind == ErrorKind::no_space ? "no space is left" : "an injected fault");
}

void ModelMedium::write_in_page(std::uint64_t offset, std::span<const std::byte> bytes, Path path) {
    std::array<model::LineData, model_page_size / model::line_size> old_lines;
    const auto old = std::span(old_lines).first(lines_in(offset, bytes.size()));
    memory_.peek(model::line_of(offset), std::as_writable_bytes(old));

    const bool certain = path == Path::cached && device_.options.domain == Domain::eadr;
    const model::LineData* before = old.data();
    const auto note = [&](model::Address line, std::size_t at, std::size_t done, std::size_t size) {
        model::LineData after = *before;
        if (size == model::line_size)  // a constant size is copied inline
            std::memcpy(after.data(), &bytes[done], model::line_size);
        else
            std::memcpy(&after[at], &bytes[done], size);
        if (std::memcmp(&after, before, sizeof after) != 0) {
            hash_ += hash_line(line, after) - hash_line(line, *before);
            if (!certain && device_.options.keep_history)
                history_.add(line, *before, after, counters_.operations);
        }
        if (certain)
            history_.settle_now(line, after, StoreHistory::mask_of(at, size));
        else if (path == Path::streamed)
            history_.settle_at_fence(line, StoreHistory::mask_of(at, size));
        ++before;
    };
    // Zeroing what is zero already is common, and large.
    const std::byte* old_bytes = std::as_bytes(old).data() + offset % model::line_size;
    if (uncertain_lines() != 0 || std::memcmp(old_bytes, bytes.data(), bytes.size()) != 0)
        split_range<model::line_size>(offset, bytes.size(), note);

    if (path == Path::cached)
        memory_.store(offset, bytes);
    else
        memory_.stream(offset, bytes);
}

void ModelMedium::poison(std::uint64_t offset, std::uint64_t length) {
    check_range(offset, length);
    device_.poisoned.push_back(
        {model::line_of(offset), lines_in(offset, length) * model::line_size});
}

void ModelMedium::fail_write(std::uint64_t nth, ErrorKind kind) {
    faults_.write = {nth, kind};
}

void ModelMedium::fail_fence(std::uint64_t nth, ErrorKind kind) {
    faults_.fence = {nth, kind};
}

void ModelMedium::cut_power_at(std::uint64_t nth) {
    faults_.power.left = nth;
}

std::shared_ptr<CrashMoment> ModelMedium::freeze(std::uint64_t seed) const {
    if (!device_.options.keep_history)
        fail(ErrorKind::invalid, "{} has no crash images without keep_history", name());
    return std::make_shared<CrashMoment>(device_, memory_.visible(), hash_, memory_.nvm(), history_,
                                         seed);
}

void ModelMedium::visit_crash_images(std::uint64_t seed, std::uint64_t limit,
                                     const CrashImageVisitor& visitor) const {
    freeze(seed)->visit(limit, visitor);
}

CrashImage ModelMedium::crash_image(std::uint64_t seed, std::uint64_t index) const {
    return freeze(seed)->image(index);
}

CrashImage ModelMedium::evicted_image() const {
    return freeze(0)->evicted_image();
}

void ModelMedium::power_cut(std::uint64_t seed) {
    power_cut(freeze(seed)->any_image());
}

void ModelMedium::power_cut(const CrashImage& image) {
    memory_.reset(image.contents());
    history_.clear();
    hash_ = image.hash();
    faults_ = {};
}

}  // namespace pecos::media
