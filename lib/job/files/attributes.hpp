// SPDX-License-Identifier: MIT
// A file's mode, owner and extended attributes. `file` may be O_PATH, and of any type.
#pragma once

#include "job/files/identity.hpp"
#include "job/files/records.hpp"

namespace pecos::job {

record::Attributes attributes_of(const FileDescriptor& file, const Look& look);
/// These change only what differs.
void restore_attributes(const FileDescriptor& file, const record::Attributes& old);
/// Only a file's owner may set its time, and the job could not have either.
void restore_time(const FileDescriptor& file, std::int64_t modified_ns);

}  // namespace pecos::job
