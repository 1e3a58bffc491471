// SPDX-License-Identifier: MIT
#pragma once

#include "region/epoch_reader.hpp"
#include "region/store.hpp"
#include "support/file_descriptor.hpp"

// One epoch of a region as a zstd stream. docs/format.md describes its bytes.
namespace pecos::region {

struct ExportHeader {
    std::array<char, 8> magic;
    std::uint32_t version;
    std::uint32_t reserved;
    std::uint64_t size;
    std::uint64_t epoch;
    std::uint64_t exported_ns;
    std::uint64_t epoch_ns;
    std::array<char, PECOS_NAME_MAX + 1> name;
    std::array<std::uint32_t, 3> more_reserved;
    std::uint32_t checksum;
};
static_assert(offsetof(ExportHeader, name) == 48 && sizeof(ExportHeader) == 128);

/// Called with the share of the region that is done.
using ShowProgress = std::function<void(double)>;

ExportHeader export_epoch(EpochReader& reader, const std::string& region,
                          const FileDescriptor& output, const ShowProgress& progress);

/// Makes a new region of the stream. If that is cut short or damaged, it makes none.
ExportHeader import_epoch(Store& store, const std::string& region, const FileDescriptor& input,
                          const ShowProgress& progress);

/// As Store::import_region() takes it.
using ImportContent = std::function<void(const Store::Fill&)>;
using MakeRegion = std::function<void(const pool::RegionSpec&, const ImportContent&)>;
ExportHeader import_epoch(const MakeRegion& make_region, const std::string& region,
                          const FileDescriptor& input, const ShowProgress& progress);

}  // namespace pecos::region
