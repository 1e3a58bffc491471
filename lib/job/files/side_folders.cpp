// SPDX-License-Identifier: MIT
#include "job/files/side_folders.hpp"

#include <filesystem>

#include "control/pool_path.hpp"
#include "job/files/identity.hpp"
#include "job/files/undo_log.hpp"
#include "job/image/image.hpp"

namespace pecos::job {
namespace {

/// A device has no beside, and a service may have no home.
std::string side_folder(const std::string& pool, const std::string& kind) {
    std::error_code unknown;
    const auto type = std::filesystem::status(pool, unknown).type();
    if (type != std::filesystem::file_type::character && !control::is_served(pool))
        return std::filesystem::absolute(pool + "." + kind).lexically_normal();
    const std::string state = folder_of(control::users_pool_path());
    return path_in(state.starts_with("/.local/") ? "/var/lib/pecos" : state, kind);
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
    // A job may be called "..".
    return path_in(side_folder(pool, "undo"), "job." + job);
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
