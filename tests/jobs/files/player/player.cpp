// SPDX-License-Identifier: MIT
#include "tests/jobs/files/player/player.hpp"

#include <linux/openat2.h>
#include <sys/syscall.h>
#include <unistd.h>
#include <algorithm>
#include <filesystem>
#include <set>

#include "support/text.hpp"

namespace pecos::player {
namespace {

constexpr std::size_t most_entries = 40;
constexpr std::size_t most_handles = 6;
constexpr std::size_t byte_budget = 3 * MiB;

/// Few, so that they are used again and again.
std::string draw_name(Random& random) {
    if (random.one_in(10))
        return random.among<std::string>({"two words", "line\nbreak", "\xff\xfe", ".hidden",
                                          "a (deleted)", std::string(255, 'n')});
    return {static_cast<char>('a' + random.below(10))};
}

long open_somehow(Random& random, const Place& place, int flags, mode_t mode) {
    if (place.is_plain() && flags == (O_WRONLY | O_CREAT | O_TRUNC) && random.one_in(2))
        return ::syscall(SYS_creat, place.path(), mode);
    if (place.is_plain() && random.one_in(3))
        return ::syscall(SYS_open, place.path(), flags, mode);
    if (!random.one_in(8))
        return ::openat(place.at, place.path(), flags, mode);
    const open_how how{static_cast<unsigned>(flags), (flags & O_CREAT) != 0 ? mode : 0, 0};
    return ::syscall(SYS_openat2, place.at, place.path(), &how, sizeof(how));
}

}  // namespace

void Handle::seek(std::size_t offset) const {
    must(::lseek(fd(), offset, SEEK_SET), "lseek");
    open->offset = offset;
}

void Handle::wrote(const std::string& bytes, std::optional<std::size_t> offset) const {
    // On Linux even pwrite appends.
    const std::size_t at = open->appends ? node().size() : offset.value_or(open->offset);
    node().put(at, bytes);
    if (!offset && !bytes.empty())
        open->offset = at + bytes.size();
}

std::span<char> Mapping::backed() const {
    return memory.first(std::min(memory.size(), node->size() - std::min(node->size(), offset)));
}

Player::Player(const std::string& folder, std::uint64_t seed)
    : random(seed), top_(folder), root_(scan(folder)) {
    must(::chdir(folder.c_str()), "chdir");
    working_folder = root_;
}

std::optional<Entry> Player::pick(const Filter& suits, bool with_top) {
    std::vector<Entry> all = entries();
    std::erase_if(all, [&](const Entry& e) { return (!e.folder && !with_top) || !suits(e); });
    return all.empty() ? std::nullopt : std::optional(all[random.below(all.size())]);
}

std::optional<Entry> Player::pick_file() {
    return pick([](const Entry& entry) { return entry.node->is_file(); });
}

Entry Player::pick_folder() {
    return pick([](const Entry& entry) { return entry.node->is_folder(); }, true).value_or(Entry());
}

std::optional<Entry> Player::pick_vacancy() {
    const Entry folder = pick_folder();
    Entry entry = folder.child(draw_name(random));
    if (entry.node || entries().size() >= most_entries || entry.path.size() > 600)
        return std::nullopt;
    return entry;
}

std::optional<Entry> Player::find(const NodePtr& node) const {
    const std::vector<Entry> all = entries();
    const auto found = std::ranges::find(all, node, &Entry::node);
    return found == all.end() ? std::nullopt : std::optional(*found);
}

std::string Player::absolute(const Entry& entry) const {
    return top_ + "/" + entry.path;
}

Place Player::place(const Entry& entry) {
    int at = AT_FDCWD;
    NodePtr base = random.one_in(3) ? nullptr : working_folder;
    if (!held.empty() && random.one_in(2)) {
        if (const Held& one = held[random.below(held.size())]; one.node->is_folder()) {
            at = one.descriptor.get();
            base = one.node;
        }
    }
    const std::optional<Entry> from = find(base);
    // A path that ends in a dot cannot be removed or renamed.
    if (!from || entry.contains(*from))
        return {AT_FDCWD, absolute(entry)};
    return {at, std::filesystem::path(entry.path).lexically_relative(from->path)};
}

std::size_t Player::pick_length() {
    if (random.one_in(60))
        return 1 + random.below(random.among({256 * KiB, MiB, 3 * MiB}));
    if (random.one_in(6))
        return block * (1 + random.below(4));
    return 1 + random.below(random.among<std::size_t>({8, 100, 1000, 10'000, 50'000}));
}

std::size_t Player::pick_offset(const Node& node) {
    const std::size_t offset = random.one_in(6) ? 0 : random.up_to(node.size());
    return random.one_in(4) ? offset / block * block : offset;
}

bool Player::is_over_budget() const {
    std::set<NodePtr> nodes;
    for (const Entry& entry : entries())
        nodes.insert(entry.node);
    std::size_t total = 0;
    for (const NodePtr& node : nodes)
        total += node->size();
    return total > byte_budget;
}

void Player::announce(const NodePtr& node) {
    if (trace) {
        const std::optional<Entry> entry = find(node);
        trace(entry ? quote(entry->path) : "a file without a name");
    }
    touched_.push_back(node);
}

void Player::touch(const NodePtr& node) {
    announce(node);
    node->mtime_ns.reset();
}

void Player::allow(const NodePtr& node, mode_t bits) {
    const std::optional<Entry> entry = (node->mode & bits) == bits ? std::nullopt : find(node);
    if (!entry)
        return;
    announce(node);
    node->mode |= bits;
    must(::chmod(absolute(*entry).c_str(), node->mode & ALLPERMS), "chmod");
}

void Player::prepare(const Entry& entry) {
    allow(entry.folder, S_IWUSR);
    if (trace)
        trace(quote(entry.path));
    touched_.push_back(entry.folder);
    entry.folder->mtime_ns.reset();
}

NodePtr Player::make_node(mode_t mode) {
    return std::make_shared<Node>(Node{mode, ::geteuid(), ::getegid()});
}

HandlePtr Player::open(const Entry& entry, int flags) {
    NodePtr node = entry.node;
    const int access = flags & O_ACCMODE;
    if (node) {
        allow(node, (access != O_WRONLY ? S_IRUSR : 0) | (access != O_RDONLY ? S_IWUSR : 0));
    } else {
        prepare(entry);
        node = make_node(S_IFREG | random.among<mode_t>({0644, 0644, 0600, 0755, 0444}));
        entry.folder->entries[entry.name] = node;
    }
    if (!entry.node || (flags & O_TRUNC) != 0) {
        touch(node);
        node->bytes = std::string();
    }
    const Place where = place(entry);
    return adopt(must(open_somehow(random, where, flags, node->mode & ALLPERMS), "open"), node,
                 flags);
}

HandlePtr Player::adopt(int fd, const NodePtr& node, int flags) {
    const OpenFile file{node, (flags & O_ACCMODE) != O_WRONLY, (flags & O_APPEND) != 0};
    return std::make_shared<Handle>(
        Handle{FileDescriptor(fd, "a file"), std::make_shared<OpenFile>(file)});
}

HandlePtr Player::pick_writable() {
    HandlePtr handle;
    if (!handles.empty() && random.one_in(2))
        handle = handles[random.below(handles.size())];
    else if (const auto file = pick_file())
        handle = open(*file, random.among({O_RDWR, O_WRONLY, O_RDWR | O_CREAT}));
    if (handle)
        touch(handle->open->node);
    return handle;
}

void Player::keep(const HandlePtr& handle) {
    if (handles.size() < most_handles)
        handles.push_back(handle);
    else
        handles[random.below(handles.size())] = handle;
}

}  // namespace pecos::player
