// SPDX-License-Identifier: MIT
// Moves that make, move and remove names.
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/un.h>
#include <unistd.h>
#include <algorithm>
#include <cstdio>

#include "tests/jobs/files/player/player.hpp"

namespace pecos::player {
namespace {

/// Has `call` make a node at a vacant name. Returns it, or null if there is no vacancy.
NodePtr make(Player& p, mode_t mode, const std::function<long(const Place&)>& call) {
    const auto vacancy = p.pick_vacancy();
    if (!vacancy)
        return nullptr;
    p.prepare(*vacancy);
    must(call(p.place(*vacancy)), "making a name");
    NodePtr node = vacancy->folder->entries[vacancy->name] = Player::make_node(mode);
    p.touch(node);
    return node;
}

void create_file(Player& p) {
    if (const auto vacancy = p.pick_vacancy()) {
        const int flags =
            p.random.among({O_WRONLY | O_TRUNC, O_RDWR | O_EXCL, O_WRONLY | O_APPEND});
        const HandlePtr handle = p.open(*vacancy, flags | O_CREAT);
        write_somehow(p, *handle, p.random.bytes(p.random.one_in(8) ? 0 : p.pick_length()));
        if (p.random.one_in(4))
            p.keep(handle);
    }
}

void make_folder(Player& p) {
    if (std::ranges::count_if(p.entries(), [](const Entry& e) { return e.node->is_folder(); }) < 8)
        make(p, S_IFDIR | 0755, [](const Place& to) {
            return to.is_plain() ? ::mkdir(to.path(), 0755) : ::mkdirat(to.at, to.path(), 0755);
        });
}

void make_symlink(Player& p) {
    const std::string target =
        p.random.among<std::string>({"a", "../b", "c/d", std::string(99, 't')});
    const NodePtr node = make(p, S_IFLNK | 0777, [&](const Place& to) {
        return to.is_plain() ? ::symlink(target.c_str(), to.path())
                             : ::symlinkat(target.c_str(), to.at, to.path());
    });
    if (node)
        node->bytes = target;
}

/// Empties the file that a new symlink leads to, or creates it if the symlink dangles.
void write_through_symlink(Player& p) {
    const auto link = p.pick_vacancy();
    const auto folder = link ? p.find(link->folder) : std::nullopt;
    if (!link || !folder)
        return;
    const Entry target = folder->child(p.random.among<std::string>({"a", "b", "c"}));
    if (target.name == link->name || (target.node && !target.node->is_file()))
        return;
    const NodePtr file = target.node ? target.node : Player::make_node(S_IFREG | 0644);
    p.allow(file, S_IWUSR);
    p.prepare(*link);
    must(::symlink(target.name.c_str(), p.absolute(*link).c_str()), "symlink");
    (link->folder->entries[link->name] = Player::make_node(S_IFLNK | 0777))->bytes = target.name;
    link->folder->entries[target.name] = file;
    p.touch(file);
    const int fd = ::open(p.absolute(*link).c_str(), O_WRONLY | O_CREAT | O_TRUNC, 0644);
    file->bytes.clear();
    write_somehow(p, *p.adopt(fd, file, O_WRONLY), p.random.bytes(p.pick_length()));
}

void make_fifo(Player& p, bool hold) {
    FileDescriptor fifo;
    const NodePtr node = make(p, S_IFIFO | 0644, [&](const Place& to) {
        const long result = to.is_plain() ? ::syscall(SYS_mknod, to.path(), S_IFIFO | 0644, 0)
                                          : ::mkfifoat(to.at, to.path(), 0644);
        if (result == 0 && hold)
            fifo = FileDescriptor(::openat(to.at, to.path(), O_RDWR), "a FIFO");
        return result;
    });
    if (fifo)
        p.held.push_back({std::move(fifo), node});
}

/// From the working folder, since an absolute path may be too long for an address.
void bind_socket(Player& p, bool hold) {
    const auto folder = p.find(p.working_folder);
    if (!folder)
        return;
    const Entry entry = folder->child(p.random.among<std::string>({"a", "s", "t"}));
    if (entry.node)
        return;
    FileDescriptor socket(::socket(AF_UNIX, SOCK_STREAM, 0), "a socket");
    sockaddr_un address{AF_UNIX, {entry.name[0]}};
    p.prepare(entry);
    must(::bind(socket.get(), reinterpret_cast<sockaddr*>(&address), sizeof(address)), "bind");
    const NodePtr node = entry.folder->entries[entry.name] = Player::make_node(S_IFSOCK | 0755);
    p.touch(node);
    if (!hold)
        return;
    must(::listen(socket.get(), 1), "listen");
    p.held.push_back({std::move(socket), node});
}

void link_file(Player& p) {
    const auto old = p.pick([](const Entry& entry) { return !entry.node->is_folder(); });
    const auto vacancy = p.pick_vacancy();
    if (!old || !vacancy)
        return;
    p.announce(old->node);
    p.prepare(*vacancy);
    const Place from = p.place(*old), to = p.place(*vacancy);
    must(from.is_plain() && to.is_plain() ? ::link(from.path(), to.path())
                                          : ::linkat(from.at, from.path(), to.at, to.path(), 0),
         "link");
    vacancy->folder->entries[vacancy->name] = old->node;
}

void remove_entry(Player& p, const Entry& entry) {
    p.prepare(entry);
    const Place place = p.place(entry);
    const bool is_folder = entry.node->is_folder();
    if (!place.is_plain())
        must(::unlinkat(place.at, place.path(), is_folder ? AT_REMOVEDIR : 0), "unlinkat");
    else
        must(is_folder ? ::rmdir(place.path()) : ::unlink(place.path()), "removing");
    entry.folder->entries.erase(entry.name);
}

bool is_folder_in_use(const Player& p, const NodePtr& node) {
    return node == p.working_folder ||
           (node->is_folder() && std::ranges::count(p.held, node, &Held::node) != 0);
}

void remove_one(Player& p, bool in_use) {
    const auto entry = p.pick([&](const Entry& e) {
        return e.node->entries.empty() && is_folder_in_use(p, e.node) == in_use;
    });
    if (entry)
        remove_entry(p, *entry);
}

void remove_tree(Player& p) {
    const auto top = p.pick([](const Entry& entry) { return entry.node->is_folder(); });
    if (!top)
        return;
    std::vector<Entry> all = p.entries();
    std::erase_if(all, [&](const Entry& entry) { return !top->contains(entry); });
    if (std::ranges::none_of(all, [&](const Entry& e) { return is_folder_in_use(p, e.node); }))
        std::for_each(all.rbegin(), all.rend(), [&](const Entry& e) { remove_entry(p, e); });
}

void rename_entry(Player& p, const Entry& old, const Entry& target, unsigned flags) {
    for (const Entry& entry : {old, target}) {
        // A folder that moves has its ".." rewritten.
        if (entry.node && entry.node->is_folder())
            p.allow(entry.node, S_IWUSR);
        p.prepare(entry);
    }
    const Place from = p.place(old), to = p.place(target);
    must(from.is_plain() && to.is_plain() && flags == 0
             ? ::rename(from.path(), to.path())
             : ::renameat2(from.at, from.path(), to.at, to.path(), flags),
         "rename");
    // Between two names of one file it does nothing.
    if (old.node == target.node)
        return;
    if (flags == RENAME_EXCHANGE)
        old.folder->entries[old.name] = target.node;
    else
        old.folder->entries.erase(old.name);
    target.folder->entries[target.name] = old.node;
    // Some filesystems count the new ".." as a change.
    for (const NodePtr& node : {old.node, target.node}) {
        if (node && node->is_folder())
            p.touch(node);
    }
}

void move_away(Player& p, bool folder) {
    const auto old = p.pick([&](const Entry& entry) { return entry.node->is_folder() == folder; });
    const auto vacancy = p.pick_vacancy();
    if (!old || !vacancy || old->contains(*vacancy))
        return;
    rename_entry(p, *old, *vacancy, p.random.one_in(4) ? RENAME_NOREPLACE : 0);
    if (p.random.one_in(5))
        rename_entry(p, {vacancy->folder, vacancy->name, old->node, vacancy->path},
                     {old->folder, old->name, nullptr, old->path}, 0);
}

void move_onto(Player& p, unsigned flags) {
    const auto old = p.pick([](const Entry&) { return true; });
    if (!old)
        return;
    const auto target = p.pick([&](const Entry& e) {
        const bool replaceable = e.node->is_folder() == old->node->is_folder() &&
                                 e.node->entries.empty() && !is_folder_in_use(p, e.node);
        return !old->contains(e) && !e.contains(*old) && (flags == RENAME_EXCHANGE || replaceable);
    });
    if (target)
        rename_entry(p, *old, *target, flags);
}

/// As an editor saves.
void replace_file(Player& p) {
    const auto file = p.pick_file();
    auto draft = p.pick_vacancy();
    if (!file || !draft)
        return;
    const HandlePtr handle = p.open(*draft, O_WRONLY | O_CREAT | O_EXCL);
    write_somehow(p, *handle, p.random.bytes(p.pick_length()));
    draft->node = handle->open->node;
    rename_entry(p, *draft, *file, 0);
}

/// A call that failed has nothing to undo.
void call_in_vain(Player& p) {
    const auto entry = p.pick([](const Entry&) { return true; });
    const auto other = p.pick_file();
    if (!entry || !other)
        return;
    p.announce(entry->node);
    const std::string path = p.absolute(*entry), second = p.absolute(*other);
    if (::open(path.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_TRUNC, 0644) >= 0 ||
        ::mkdir(path.c_str(), 0755) == 0 || ::link(second.c_str(), path.c_str()) == 0 ||
        ::renameat2(AT_FDCWD, second.c_str(), AT_FDCWD, path.c_str(), RENAME_NOREPLACE) == 0 ||
        (entry->node->is_folder() ? ::unlink(path.c_str()) : ::rmdir(path.c_str())) == 0 ||
        (!entry->node->entries.empty() && ::rmdir(path.c_str()) == 0))
        fail(ErrorKind::failed, "a call on {} worked that cannot", path);
}

}  // namespace

std::vector<Move> name_moves() {
    return {{"create", 20, create_file},
            {"mkdir", 6, make_folder},
            {"symlink", 2, make_symlink},
            {"through_symlink", 2, write_through_symlink},
            {"fifo", 1, [](Player& p) { make_fifo(p, false); }},
            {"hold_fifo", 1, [](Player& p) { make_fifo(p, true); }},
            {"bind", 1, [](Player& p) { bind_socket(p, false); }},
            {"listen", 1, [](Player& p) { bind_socket(p, true); }},
            {"link", 6, link_file},
            {"remove", 14, [](Player& p) { remove_one(p, false); }},
            {"remove_folder_in_use", 1, [](Player& p) { remove_one(p, true); }},
            {"remove_tree", 1, remove_tree},
            {"rename", 8, [](Player& p) { move_away(p, false); }},
            {"rename_folder", 5, [](Player& p) { move_away(p, true); }},
            {"rename_over", 5, [](Player& p) { move_onto(p, 0); }},
            {"exchange", 5, [](Player& p) { move_onto(p, RENAME_EXCHANGE); }},
            {"replace", 5, replace_file},
            {"in_vain", 3, call_in_vain}};
}

}  // namespace pecos::player
