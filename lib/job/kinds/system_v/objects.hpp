// SPDX-License-Identifier: MIT
// The shared memory segments, semaphore sets and message queues of System V, one at a time.
#pragma once

#include <sys/ipc.h>

#include "job/image/image.hpp"
#include "job/trace/procfs.hpp"

namespace pecos::job {

enum class IpcType : std::uint8_t { segment, semaphores, queue };

struct IpcObject {
    IpcType type{};
    /// As the job knows it, and as the kernel did.
    int id = 0, kernels_id = 0;
    key_t key = 0;
    std::uint32_t mode = 0, owner = 0, group = 0;
    /// A segment's size, the number of semaphores, or a queue's capacity.
    std::uint64_t size = 0;
    /// A segment that goes once it is detached, and its index among the memory files.
    bool is_removed = false;
    std::uint32_t memory_file = 0;
    /// The semaphores' values, or each message with its type before it.
    std::vector<std::string> contents = {};

    auto fields() {
        return std::tie(type, id, kernels_id, key, mode, owner, group, size, is_removed,
                        memory_file, contents);
    }
};

/// What the kernel says of an object.
struct IpcStatus {
    ipc_perm access;
    std::uint64_t size;
    std::int64_t changed_at;
    /// Of a segment: how many mappings it has, and a mark that moves when anyone makes or ends one.
    std::uint64_t attachments = 0, last_attacher = 0;
    std::uint64_t messages = 0;
};

std::string describe(IpcType type);
/// Nothing if there is no such object. Throws if it cannot be read.
std::optional<IpcStatus> status_of_object(IpcType type, int id);
/// Its id, or -1.
int find_object(IpcType type, key_t key);
void remove_object(IpcType type, int id);

/// All but a segment's bytes.
IpcObject read_object(IpcType type, int id, const IpcStatus& status);
/// Returns its id. Throws and names a key that is taken.
int make_object(const IpcObject& object);
/// It is ours alone until its owner and mode are set.
void fill_object(const IpcObject& object, int id, const JobState& job, const Image& image);
void give_object_away(const IpcObject& object, int id);

/// A segment, mapped here.
class Attachment {
public:
    Attachment(int id, int flags);
    Attachment(const Attachment&) = delete;
    ~Attachment();

    [[nodiscard]] std::byte* base() const { return base_; }

private:
    std::byte* base_;
};

}  // namespace pecos::job
