// SPDX-License-Identifier: MIT
#include "daemon/journal.hpp"

#include <sys/stat.h>
#include <systemd/sd-journal.h>
#include <unistd.h>
#include <cstdlib>

namespace pecos::daemon {
namespace {

bool stderr_is_journal() {
    const char* stream = std::getenv("JOURNAL_STREAM");
    struct stat status {};
    return stream != nullptr && ::fstat(STDERR_FILENO, &status) == 0 &&
           stream == fmt::format("{}:{}", status.st_dev, status.st_ino);
}

}  // namespace

void write_to_journal(int priority, const std::string& message) {
    if (!stderr_is_journal() || sd_journal_print(priority, "%s", message.c_str()) < 0)
        std::fprintf(stderr, "pecosd: %s\n", message.c_str());
}

}  // namespace pecos::daemon
