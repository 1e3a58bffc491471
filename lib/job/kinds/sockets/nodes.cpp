// SPDX-License-Identifier: MIT
#include "job/kinds/sockets/nodes.hpp"

#include <sys/syscall.h>
#include <filesystem>

#include "job/files/stash.hpp"
#include "support/scratch_folder.hpp"
#include "support/text.hpp"

namespace pecos::job {
namespace {

namespace fs = std::filesystem;

sockaddr_un address_named(const std::string& name) {
    sockaddr_un address{AF_UNIX, {}};
    name.copy(address.sun_path, sizeof address.sun_path);
    return address;
}

/// The last run has left it behind.
void remove_dead_node(const std::string& path, int type) {
    const FileDescriptor node = open_place(AT_FDCWD, path);
    if (!node)
        return;
    const FileDescriptor probe(::socket(AF_UNIX, type | SOCK_NONBLOCK | SOCK_CLOEXEC, 0),
                               "a socket");
    const sockaddr_un address = address_named(node.own_path());
    const struct stat status = node.status();
    // Connecting takes the right to write. The rollback puts the mode back.
    if (S_ISSOCK(status.st_mode) && status.st_uid == ::geteuid() && (status.st_mode & S_IWUSR) == 0)
        ::chmod(address.sun_path, (status.st_mode & ALLPERMS) | S_IWUSR);
    if (!S_ISSOCK(status.st_mode) ||
        ::connect(probe.get(), reinterpret_cast<const sockaddr*>(&address), sizeof address) == 0 ||
        errno != ECONNREFUSED)
        throw system_error(EADDRINUSE, fmt::format("cannot take the socket {} again", quote(path)));
    ::unlink(path.c_str());
}

/// A relative `name` starts from `folder`.
void bind_from(const std::string& folder, const std::string& name, const FileDescriptor& socket,
               mode_t mode) {
    const auto here = FileDescriptor::open(".", O_PATH);
    if (!name.starts_with('/') && ::chdir(folder.c_str()) != 0)
        fail_errno("cannot enter {}", folder);
    const sockaddr_un address = address_named(name);
    const mode_t usual = ::umask(~mode & 0777);
    const int bound =
        ::bind(socket.get(), reinterpret_cast<const sockaddr*>(&address), sizeof address);
    const int code = errno;
    ::umask(usual);
    checked(::fchdir(here.get()), "return to the working folder");
    if (bound != 0)
        throw system_error(code, fmt::format("cannot take the socket {} again", quote(name)));
}

/// By a process whose root is `folder`, so that any name stays in it. Returns the node's path.
std::string bind_inside(Resume& resume, const std::string& folder, const FileDescriptor& socket,
                        const SocketState& state) {
    const fs::path name = state.bound_name();
    fs::path start = "/";
    for (const fs::path& part : name) {
        if (part == ".." && name.is_relative())
            start /= "_";
    }
    fs::path reached = start;
    fs::create_directories(folder + start.string());
    for (const fs::path& part : name.parent_path())
        fs::create_directories(folder + (reached = (reached / part).lexically_normal()).string());
    resume.as({}, [&](Puppet& binder) {
        binder.call("enter a folder for a socket", SYS_chroot, binder.put(folder));
        binder.post(SYS_chdir, binder.put(start.string()));
        binder.post(SYS_umask, state.mode == 0 ? 0 : ~state.mode & 0777);
        binder.call("take the socket " + quote(name.string()) + " again", SYS_bind, socket.get(),
                    binder.put(state.local), std::min(state.local.size(), sizeof(sockaddr_un)));
    });
    return folder + (reached / name.filename()).string();
}

}  // namespace

FileDescriptor bind_to_nodes(Resume& resume, const FileDescriptor& socket,
                             const SocketState& state) {
    if (state.nodes.empty())
        return open_place(AT_FDCWD,
                          bind_inside(resume, ScratchFolder("/tmp").path(), socket, state));
    for (const std::string& path : state.nodes)
        remove_dead_node(path, state.type);

    const FileDescriptor folder = open_place(AT_FDCWD, folder_of(state.bound_path()), 0);
    std::string first = folder ? path_in(path_of(folder), name_of(state.bound_path())) : "";
    if (std::ranges::count(state.nodes, first) != 0 || state.nodes[0] == state.bound_path()) {
        first = state.nodes.size() == 1 ? state.nodes[0] : first;
        bind_from(state.directory, state.bound_name(), socket, state.mode);
    } else {
        // By a fixed name, so that the next attempt clears up after one that is killed.
        first = state.nodes[0];
        const std::string passing = path_in(folder_of(first), passing_name(0));
        fs::remove_all(passing);
        fs::rename(bind_inside(resume, passing, socket, state), first);
        fs::remove_all(passing);
    }
    for (const std::string& path : state.nodes) {
        if (path != first)
            fs::create_hard_link(first, path);
    }
    return open_place(AT_FDCWD, first);
}

}  // namespace pecos::job
