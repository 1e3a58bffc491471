// SPDX-License-Identifier: MIT
#include "support/fail.hpp"

#include <system_error>

namespace pecos {
namespace {

ErrorKind kind_of_errno(int code) {
    switch (code) {
        case EINVAL:
            return ErrorKind::invalid;
        case ENOENT:
            return ErrorKind::not_found;
        case EEXIST:
            return ErrorKind::exists;
        case EBUSY:
            return ErrorKind::busy;
        case EACCES:
        case EPERM:
        case EROFS:
            return ErrorKind::denied;
        case ENOSPC:
        case EDQUOT:
        case EFBIG:
            return ErrorKind::no_space;
        case EUCLEAN:
            return ErrorKind::damaged;
        case EOPNOTSUPP:
        case ENOSYS:
            return ErrorKind::unsupported;
        case EIO:
            return ErrorKind::io;
        default:
            return ErrorKind::failed;
    }
}

}  // namespace

Error system_error(int code, const std::string& what) {
    return {kind_of_errno(code), what + ": " + std::generic_category().message(code)};
}

int run_main(const char* program, const std::function<int()>& body) noexcept {
    try {
        return body();
    } catch (const std::exception& error) {
        std::fflush(stdout);
        std::fprintf(stderr, "%s: %s\n", program, error.what());
        return 1;
    }
}

}  // namespace pecos
