// SPDX-License-Identifier: MIT
#include "job/files/side_folders.hpp"

#include <filesystem>

#include "control/pool_path.hpp"
#include "job/files/identity.hpp"
#include "job/files/undo_log.hpp"
#include "job/image/image.hpp"

namespace pecos::job {
namespace {

namespace fs = std::filesystem;

/// Whether it is there for us to write in, or we can make it.
bool can_have(const std::string& folder) {
    return ::access(folder.c_str(), W_OK) == 0 || (errno == ENOENT && can_have(folder_of(folder)));
}

std::string resolved(const std::string& path) {
    std::error_code unknown;
    const fs::path found = fs::weakly_canonical(fs::absolute(path), unknown);
    return unknown ? fs::absolute(path) : found;
}

/// A device has no beside, and a service may have no home.
std::string side_folder(const std::string& pool, const std::string& kind) {
    std::error_code unknown;
    if (std::string beside = resolved(pool + "." + kind);
        !fs::is_character_file(pool, unknown) && !control::is_served(pool) && can_have(beside))
        return beside;
    const std::string state = folder_of(control::users_pool_path());
    const std::string own = path_in(state.starts_with("/.local/") ? "/var/lib/pecos" : state, kind);
    return resolved(can_have(own) ? own : fmt::format("/var/tmp/pecos-{}.{}", ::geteuid(), kind));
}

UndoState undo_state_in(Volume& volume) {
    try {
        std::string page(page_size, '\0');
        volume.read(0, std::as_writable_bytes(std::span(page)));
        return Image::summary_in(page).value_or(Summary()).undo;
    } catch (const Error&) {
        // A damaged job can be removed too.
        return {};
    }
}

}  // namespace

std::string aside_folder_for(const std::string& pool) {
    return side_folder(pool, "aside");
}

std::string undo_folder_for(const std::string& pool, const std::string& job) {
    const std::string folder = side_folder(pool, "undo");
    if (folder == resolved(pool + ".undo"))
        return path_in(folder, "job." + job);
    // Other pools may have jobs of that name.
    return fmt::format("{}/{:016x}.{}", folder, hash_of_name(resolved(pool)), job);
}

void remove_with_undo_log(Volume& volume, const std::string& pool, const std::string& job) {
    const UndoState stored = undo_state_in(volume);
    volume.remove();
    remove_undo_folder(undo_folder_for(pool, job));
    // The pool has been moved since. What is there now may be of a later job.
    if (holds_undo_log(stored.folder, stored.token))
        remove_undo_folder(stored.folder);
}

}  // namespace pecos::job
