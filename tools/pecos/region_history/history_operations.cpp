// SPDX-License-Identifier: MIT
#include "tools/pecos/region_history/history_operations.hpp"

#include <fcntl.h>
#include <unistd.h>
#include <filesystem>

#include "pool/pool_file.hpp"
#include "region/export_stream.hpp"
#include "region/history.hpp"
#include "support/fail.hpp"
#include "support/progress_bar.hpp"
#include "tools/pecos/pool/operations.hpp"

namespace pecos::cli {
namespace {

region::ShowProgress progress_for(const HistoryOptions& options, const char* what) {
    if (!options.progress && ::isatty(STDERR_FILENO) == 0)
        return [](double) {};
    return [bar = std::make_shared<ProgressBar>(), what](double done) { bar->show(what, done); };
}

FileDescriptor standard_stream(int descriptor, const char* name) {
    if (::isatty(descriptor) != 0)
        fail(ErrorKind::invalid, "{} is a terminal; name a file", name);
    return duplicate_of(descriptor, name);
}

/// An export that fails never replaces an earlier one, and never looks like a whole one.
template <typename Write>
void write_whole_file(const std::string& path, const Write& write) {
    std::string partial = path + ".partial-XXXXXX";
    const FileDescriptor file(::mkostemp(partial.data(), O_CLOEXEC), path);
    try {
        write(file);
        if (::fsync(file.get()) != 0 || ::rename(partial.c_str(), path.c_str()) != 0)
            fail_errno("cannot write {}", path);
    } catch (...) {
        ::unlink(partial.c_str());
        throw;
    }
    pool::sync_folder(std::filesystem::absolute(path).parent_path());
}

Json describe_export(const HistoryOptions& options, const region::ExportHeader& header) {
    return {{"name", options.name},
            {"file", options.file},
            {"size", header.size},
            {"epoch", header.epoch}};
}

}  // namespace

Json region_history(const HistoryOptions& options) {
    const std::string path = pool_path_for(options.pool);
    region::KeptHistory history = region::read_history(path, options.name);
    if (options.keep_epochs || options.keep_age) {
        region::Store::open(path)->set_history(
            options.name, {options.keep_epochs.value_or(history.setting.epochs),
                           options.keep_age.value_or(history.setting.age)});
        history = region::read_history(path, options.name);
    }
    Json epochs = Json::array();
    for (const region::KeptEpoch& kept : history.epochs)
        epochs.push_back({{"epoch", kept.epoch},
                          {"time_ns", kept.time_ns},
                          {"bytes_changed_after", kept.bytes_changed_after}});
    return {{"name", options.name},
            {"keep_epochs", history.setting.epochs},
            {"keep_ns", history.setting.age.count()},
            {"oldest_epoch", history.oldest},
            {"persisted_epoch", history.epochs.back().epoch},
            {"epochs", std::move(epochs)}};
}

Json rewind_region(const HistoryOptions& options) {
    const std::string path = pool_path_for(options.pool);
    const auto store = region::Store::open(path);
    region::read_history(path, options.name).require(options.name, options.epoch.value());
    store->rewind_region(options.name, *options.epoch);
    return {{"name", options.name}, {"epoch", *options.epoch}};
}

Json export_region(const HistoryOptions& options) {
    const std::string path = pool_path_for(options.pool);
    const bool to_stream = options.file == "-";
    const auto target =
        to_stream ? std::filesystem::file_status() : std::filesystem::status(options.file);
    if (!to_stream && pool::is_same_pool(options.file, path))
        fail(ErrorKind::invalid, "{} is the pool itself", options.file);
    if (is_regular_file(target) && !options.force && std::filesystem::file_size(options.file) != 0)
        fail(ErrorKind::exists, "{} exists; to replace it, add --force", options.file);

    if (options.epoch)
        region::read_history(path, options.name).require(options.name, *options.epoch);
    const auto reader =
        region::EpochReader::open(path, options.name, options.epoch.value_or(UINT64_MAX));
    if (options.epoch && reader->facts().epoch != *options.epoch)
        fail(ErrorKind::not_found, "epoch {} has just ceased to be kept", *options.epoch);
    // Only the persisted epoch has checksums, and an earlier one is made of that and the log.
    if (reader->facts().seal && reader->facts().epoch != reader->facts().persisted)
        region::read_epoch(*region::EpochReader::open(path, options.name, UINT64_MAX), [](auto) {});

    region::ExportHeader header{};
    const auto write = [&](const FileDescriptor& output) {
        header = export_epoch(*reader, options.name, output, progress_for(options, "exporting"));
    };
    if (to_stream)
        write(standard_stream(STDOUT_FILENO, "standard output"));
    else if (exists(target) && !is_regular_file(target))
        write(FileDescriptor::open(options.file, O_WRONLY));
    else
        write_whole_file(options.file, write);
    return describe_export(options, header);
}

Json import_region(const HistoryOptions& options) {
    pool::check_region_name(options.name);
    const FileDescriptor input = options.file == "-"
                                     ? standard_stream(STDIN_FILENO, "standard input")
                                     : FileDescriptor::open(options.file, O_RDONLY);
    const auto store = region::Store::open(pool_path_for(options.pool));
    return describe_export(
        options, import_epoch(*store, options.name, input, progress_for(options, "importing")));
}

Json grow_region(const HistoryOptions& options) {
    const std::string path = pool_path_for(options.pool);
    region::Store::open(path)->grow_region(options.name, options.size);
    return {{"name", options.name},
            {"size", region::EpochReader::open(path, options.name, UINT64_MAX)->facts().size}};
}

}  // namespace pecos::cli
