// SPDX-License-Identifier: MIT
// Reading /proc. Ids here are those of the machine, unless a name says otherwise.
#pragma once

#include <sys/types.h>
#include <optional>
#include <vector>

#include "job/image/page_index.hpp"
#include "job/trace/descriptor_tools.hpp"

namespace pecos::job {

/// For state that no image can hold. It is reported at once.
template <typename... Args>
[[noreturn]] void refuse(fmt::format_string<Args...> format, Args&&... args) {
    fail(ErrorKind::unsupported, format, std::forward<Args>(args)...);
}

/// For state that usually passes. It is reported only if it lasts, as any other error is.
template <typename... Args>
[[noreturn]] void postpone(fmt::format_string<Args...> format, Args&&... args) {
    fail(ErrorKind::busy, format, std::forward<Args>(args)...);
}

[[noreturn]] inline void refuse_io_uring() {
    refuse("it uses io_uring; started with --no-io-uring, most programs do without");
}

std::string proc_path(pid_t task, std::string_view name);
std::string read_whole(const std::string& path);
/// Nothing if it cannot be read, as when the task has gone.
std::optional<std::string> try_read_whole(const std::string& path);
/// Its random id.
std::string this_boot();
std::string read_link(const std::string& path);
/// The entries of a folder whose names are numbers, in rising order.
std::vector<int> numbered_entries(const std::string& folder);

std::vector<std::string_view> split_lines(std::string_view text);
std::vector<std::string_view> split_words(std::string_view text);
/// Of as many digits as there are; 0 if there is none. A negative number wraps.
std::uint64_t to_number(std::string_view text, int base = 10);

/// Lines of the form "key: value", as in status and fdinfo.
class KeyedText {
public:
    explicit KeyedText(std::string text) : text_(std::move(text)) {}

    /// Empty if there is no such key.
    [[nodiscard]] std::string_view value(std::string_view key) const;
    [[nodiscard]] std::uint64_t number(std::string_view key, int base = 10) const {
        return to_number(value(key), base);
    }
    [[nodiscard]] std::vector<std::uint32_t> numbers(std::string_view key) const;
    /// From NSpid and its like: the id in the PID namespace `depth` levels below that of /proc.
    [[nodiscard]] int id_at(std::string_view key, std::size_t depth) const;
    [[nodiscard]] const std::string& text() const { return text_; }

private:
    std::string text_;
};

KeyedText status_of(pid_t task);

/// /proc/TASK/stat.
class TaskStat {
public:
    /// Nothing if the task has gone.
    static std::optional<TaskStat> try_read(pid_t task);
    static TaskStat read(pid_t task);

    [[nodiscard]] const std::string& name() const { return name_; }
    [[nodiscard]] bool is_zombie() const { return state_ == 'Z' || state_ == 'X'; }
    /// As proc(5) numbers them.
    [[nodiscard]] std::uint64_t field(std::size_t number) const { return fields_.at(number - 3); }

private:
    std::string name_;
    char state_ = 0;
    std::vector<std::uint64_t> fields_;
};

struct MapsLine {
    Range range;
    int protection = 0;
    bool shared = false;
    std::uint64_t offset = 0;
    dev_t device = 0;
    ino_t inode = 0;
    std::string name;

    /// Whether the kernel provides it: the vDSO and its data.
    [[nodiscard]] bool is_vdso_part() const {
        return name == "[vdso]" || name.starts_with("[vvar");
    }
};

MapsLine parse_maps_line(std::string_view line);
std::vector<MapsLine> maps_of(pid_t task);

/// Takes the kernel's " (deleted)" off a path, and says whether it was there.
bool strip_deleted(std::string& path, std::optional<ino_t> inode = {});

}  // namespace pecos::job
