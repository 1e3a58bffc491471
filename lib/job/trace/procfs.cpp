// SPDX-License-Identifier: MIT
#include "job/trace/procfs.hpp"

#include <dirent.h>
#include <fcntl.h>
#include <sys/mman.h>
#include <sys/sysmacros.h>
#include <unistd.h>
#include <charconv>
#include <climits>
#include <memory>

namespace pecos::job {
namespace {

std::vector<std::string_view> split_at(std::string_view text, std::string_view separators) {
    std::vector<std::string_view> parts;
    for (std::size_t at = 0; (at = text.find_first_not_of(separators, at)) != text.npos;) {
        const std::size_t end = separators.size() == 1 ? text.find(separators[0], at)
                                                       : text.find_first_of(separators, at);
        parts.push_back(text.substr(at, end - at));
        at = end;
    }
    return parts;
}

}  // namespace

std::string proc_path(pid_t task, std::string_view name) {
    return fmt::format("/proc/{}/{}", task, name);
}

std::optional<std::string> try_read_whole(const std::string& path) {
    const int opened = ::open(path.c_str(), O_RDONLY | O_CLOEXEC);
    if (opened < 0)
        return std::nullopt;
    std::string text;
    std::array<char, 16384> buffer;
    ssize_t count = 0;
    while ((count = ::read(opened, buffer.data(), buffer.size())) > 0)
        text.append(buffer.data(), count);
    const int code = errno;
    ::close(opened);
    errno = code;
    return count < 0 ? std::nullopt : std::optional(std::move(text));
}

std::string read_whole(const std::string& path) {
    auto text = try_read_whole(path);
    if (!text)
        fail_errno("cannot read {}", path);
    return std::move(*text);
}

std::string this_boot() {
    return try_read_whole("/proc/sys/kernel/random/boot_id").value_or("");
}

std::string read_link(const std::string& path) {
    std::array<char, PATH_MAX> target;
    const ssize_t length = ::readlink(path.c_str(), target.data(), target.size());
    if (length < 0)
        fail_errno("cannot read {}", path);
    return {target.data(), static_cast<std::size_t>(length)};
}

std::vector<int> numbered_entries(const std::string& folder) {
    const std::unique_ptr<DIR, int (*)(DIR*)> listing(::opendir(folder.c_str()), ::closedir);
    if (!listing)
        fail_errno("cannot list {}", folder);
    std::vector<int> numbers;
    while (const dirent* entry = ::readdir(listing.get())) {
        if (std::isdigit(entry->d_name[0]) != 0)
            numbers.push_back(to_number(entry->d_name));
    }
    std::ranges::sort(numbers);
    return numbers;
}

std::vector<std::string_view> split_lines(std::string_view text) {
    return split_at(text, "\n");
}

std::vector<std::string_view> split_words(std::string_view text) {
    return split_at(text, " \t\n");
}

std::uint64_t to_number(std::string_view text, int base) {
    if (text.starts_with('-'))
        return -to_number(text.substr(1), base);
    std::uint64_t number = 0;
    std::from_chars(text.data(), text.data() + text.size(), number, base);
    return number;
}

std::string_view KeyedText::value(std::string_view key) const {
    const std::string_view text = text_;
    for (std::size_t at = 0; (at = text.find(key, at)) != text.npos; ++at) {
        const std::string_view rest = text.substr(at + key.size());
        if ((at == 0 || text[at - 1] == '\n') && rest.starts_with(':')) {
            const std::string_view line = rest.substr(1, rest.find('\n') - 1);
            return line.substr(std::min(line.find_first_not_of(" \t"), line.size()));
        }
    }
    return {};
}

std::vector<std::uint32_t> KeyedText::numbers(std::string_view key) const {
    std::vector<std::uint32_t> all;
    for (const std::string_view word : split_words(value(key)))
        all.push_back(to_number(word));
    return all;
}

int KeyedText::id_at(std::string_view key, std::size_t depth) const {
    const std::vector<std::uint32_t> ids = numbers(key);
    return depth < ids.size() ? static_cast<int>(ids[depth]) : 0;
}

KeyedText status_of(pid_t task) {
    return KeyedText(read_whole(proc_path(task, "status")));
}

std::optional<TaskStat> TaskStat::try_read(pid_t task) {
    const auto text = try_read_whole(proc_path(task, "stat"));
    if (!text || text->empty())
        return std::nullopt;
    // The name may hold anything, brackets too.
    const std::size_t open = text->find('(');
    const std::size_t close = text->rfind(')');
    TaskStat stat;
    stat.name_ = text->substr(open + 1, close - open - 1);
    stat.state_ = text->at(close + 2);
    for (const std::string_view word : split_at(std::string_view(*text).substr(close + 2), " "))
        stat.fields_.push_back(to_number(word));
    return stat;
}

TaskStat TaskStat::read(pid_t task) {
    auto stat = try_read(task);
    if (!stat)
        postpone("a process has just gone");
    return std::move(*stat);
}

MapsLine parse_maps_line(std::string_view line) {
    const auto take = [&line](char separator) {
        const std::string_view word = line.substr(0, line.find(separator));
        line.remove_prefix(std::min(word.size() + 1, line.size()));
        return word;
    };
    MapsLine mapping;
    mapping.range.start = to_number(take('-'), 16);
    mapping.range.end = to_number(take(' '), 16);
    const std::string_view access = take(' ');
    mapping.protection = (access.at(0) == 'r' ? PROT_READ : 0) |
                         (access.at(1) == 'w' ? PROT_WRITE : 0) |
                         (access.at(2) == 'x' ? PROT_EXEC : 0);
    mapping.shared = access.at(3) == 's';
    mapping.offset = to_number(take(' '), 16);
    const unsigned major = to_number(take(':'), 16);
    mapping.device = makedev(major, to_number(take(' '), 16));
    mapping.inode = to_number(take(' '));
    mapping.name = line.substr(std::min(line.find_first_not_of(' '), line.size()));
    for (std::size_t at = 0; (at = mapping.name.find("\\012", at)) != std::string::npos;)
        mapping.name.replace(at, 4, "\n");
    return mapping;
}

std::vector<MapsLine> maps_of(pid_t task) {
    const std::string text = read_whole(proc_path(task, "maps"));
    std::vector<MapsLine> mappings;
    for (const std::string_view line : split_lines(text)) {
        // The same in every process, and beyond its reach.
        if (!line.starts_with("ffffffffff600000"))
            mappings.push_back(parse_maps_line(line));
    }
    return mappings;
}

bool strip_deleted(std::string& path, std::optional<ino_t> inode) {
    constexpr std::string_view mark = " (deleted)";
    // A name may really end so.
    struct stat status {};
    const bool marked = path.ends_with(mark) && (::lstat(path.c_str(), &status) != 0 ||
                                                 status.st_ino != inode.value_or(status.st_ino));
    if (marked)
        path.resize(path.size() - mark.size());
    return marked;
}

}  // namespace pecos::job
