// SPDX-License-Identifier: MIT
#include "job/kinds/sockets/nodes.hpp"

#include <sys/un.h>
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

/// Returns the node's path. A name that would lead out of `folder` is cut down to its last part.
std::string bind_inside(const std::string& folder, const FileDescriptor& socket,
                        const SocketState& state) {
    std::string name = state.bound_name();
    if (name.starts_with('/') || name.find("..") != name.npos)
        name = name_of(name);
    fs::create_directories(folder_of(path_in(folder, name)));
    bind_from(folder, name, socket, state.mode);
    return path_in(folder, name);
}

}  // namespace

void bind_to_nodes(const FileDescriptor& socket, const SocketState& state) {
    if (state.nodes.empty()) {
        bind_inside(ScratchFolder("/tmp").path(), socket, state);
        return;
    }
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
        fs::rename(bind_inside(passing, socket, state), first);
        fs::remove_all(passing);
    }
    for (const std::string& path : state.nodes) {
        if (path != first)
            fs::create_hard_link(first, path);
    }
}

}  // namespace pecos::job
