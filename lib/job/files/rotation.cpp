// SPDX-License-Identifier: MIT
#include "job/files/rotation.hpp"

namespace pecos::job {
namespace {

bool strip_compressor(std::string_view& name) {
    for (const std::string_view ending : {".gz", ".bz2", ".xz", ".zst", ".lz4", ".Z"}) {
        if (name.ends_with(ending)) {
            name.remove_suffix(ending.size());
            return true;
        }
    }
    return false;
}

/// As "run.log.1", "run.log-20261221", "run.log.old" and "run.1.log" are for "run.log".
bool is_named_after(std::string_view name, std::string_view log) {
    const auto is_mark = [](std::string_view mark) {
        return mark == ".old" ||
               (mark.size() > 1 && mark.find_first_of(".-_") == 0 && std::isdigit(mark[1]) != 0 &&
                mark.find_first_not_of("0123456789.-_:T") == mark.npos);
    };
    if (name.starts_with(log) && is_mark(name.substr(log.size())))
        return true;
    const std::size_t dot = log.rfind('.');
    return dot != log.npos && name.size() > log.size() && name.starts_with(log.substr(0, dot)) &&
           name.ends_with(log.substr(dot)) && is_mark(name.substr(dot, name.size() - log.size()));
}

}  // namespace

std::vector<RotatedLog> rotated_from(const std::string& path, std::int64_t since_ns) {
    std::vector<RotatedLog> found;
    const std::string log = name_of(path);
    std::vector<std::string> folders{folder_of(path)};
    for (std::size_t i = 0; i < folders.size(); ++i) {
        const auto folder = std::make_shared<FileDescriptor>(
            open_place(AT_FDCWD, folders[i], O_DIRECTORY | O_NOFOLLOW));
        if (!*folder || ::faccessat(folder->get(), ".", R_OK, AT_EACCESS) != 0)
            continue;
        for (const std::string& name : names_in(*folder)) {
            std::string_view plain = name;
            const bool is_compressed = strip_compressor(plain);
            const bool is_like = is_named_after(plain, log);
            const std::optional<Look> look =
                is_like || i == 0 ? look_at(folder->get(), name) : std::nullopt;
            if (!look || facts_of(look->status).changed_ns < since_ns - file_clock_tick_ns)
                continue;
            if (i == 0 && look->is_folder())
                folders.push_back(path_in(folders[0], name));
            else if (is_like && look->is_regular())
                found.push_back({path_in(folders[i], name), {folder, name, *look}, is_compressed});
        }
    }
    std::ranges::stable_sort(found, {}, &RotatedLog::is_compressed);
    return found;
}

}  // namespace pecos::job
