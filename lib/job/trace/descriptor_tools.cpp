// SPDX-License-Identifier: MIT
#include "job/trace/descriptor_tools.hpp"

#include <sys/ioctl.h>

#include "job/trace/procfs.hpp"

namespace pecos::job {

std::string peek_pipe(const FileDescriptor& pipe) {
    int size = 0;
    checked(::ioctl(pipe.get(), FIONREAD, &size), "look into a pipe");
    if (size == 0)
        return {};
    const auto [out, in] = make_pipe(O_NONBLOCK);
    ::fcntl(in.get(), F_SETPIPE_SZ, ::fcntl(pipe.get(), F_GETPIPE_SZ));
    std::string contents(size, '\0');
    if (::tee(pipe.get(), in.get(), size, SPLICE_F_NONBLOCK) != size ||
        out.read_some(contents) != contents.size())
        postpone("what waits in one of its pipes cannot be read");
    return contents;
}

}  // namespace pecos::job
