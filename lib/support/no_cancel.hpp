// SPDX-License-Identifier: MIT
#pragma once

#include <pthread.h>

namespace pecos {

/// While it lives, pthread_cancel() waits. A cancellation is an exception that nothing may catch,
/// and nearly every system call can raise it, so it would leave a cut or a commit half done.
class NoCancel {
public:
    NoCancel() { ::pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &before_); }
    NoCancel(const NoCancel&) = delete;
    ~NoCancel() { ::pthread_setcancelstate(before_, nullptr); }

private:
    int before_ = PTHREAD_CANCEL_ENABLE;
};

}  // namespace pecos
