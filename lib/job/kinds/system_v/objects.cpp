// SPDX-License-Identifier: MIT
#include "job/kinds/system_v/objects.hpp"

#include <sys/msg.h>
#include <sys/sem.h>
#include <sys/shm.h>

namespace pecos::job {
namespace {

/// Each begins with an ipc_perm.
union IpcDescription {
    ipc_perm access;
    shmid_ds segment;
    semid_ds semaphores;
    msqid_ds queue;
};

int control_object(IpcType type, int id, int command, IpcDescription* description) {
    if (type == IpcType::segment)
        return ::shmctl(id, command, &description->segment);
    return type == IpcType::queue ? ::msgctl(id, command, &description->queue)
                                  : ::semctl(id, 0, command, &description->semaphores);
}

int get_object(IpcType type, key_t key, std::uint64_t size, int flags) {
    if (type == IpcType::segment)
        return ::shmget(key, size, flags);
    return type == IpcType::queue ? ::msgget(key, flags)
                                  : ::semget(key, static_cast<int>(size), flags);
}

}  // namespace

std::string describe(IpcType type) {
    return type == IpcType::segment ? "System V segment"
           : type == IpcType::queue ? "System V message queue"
                                    : "System V semaphore set";
}

std::optional<IpcStatus> status_of_object(IpcType type, int id) {
    IpcDescription told{};
    if (control_object(type, id, IPC_STAT, &told) != 0) {
        if (errno == EINVAL || errno == EIDRM)
            return std::nullopt;
        fail_errno("cannot read the {} {}", describe(type), id);
    }
    if (type == IpcType::segment)
        return IpcStatus{told.access, told.segment.shm_segsz, told.segment.shm_ctime,
                         told.segment.shm_nattch,
                         static_cast<std::uint64_t>(told.segment.shm_lpid)};
    if (type == IpcType::queue)
        return IpcStatus{told.access, told.queue.msg_qbytes, told.queue.msg_ctime, 0,
                         0,           told.queue.msg_qnum};
    return IpcStatus{told.access, told.semaphores.sem_nsems, told.semaphores.sem_ctime};
}

int find_object(IpcType type, key_t key) {
    return key == IPC_PRIVATE ? -1 : get_object(type, key, 0, 0);
}

void remove_object(IpcType type, int id) {
    IpcDescription unused{};
    control_object(type, id, IPC_RMID, &unused);
}

IpcObject read_object(IpcType type, int id, const IpcStatus& status) {
    const ipc_perm& access = status.access;
    IpcObject object{type,
                     id,
                     id,
                     access.__key,
                     access.mode & 0777U,
                     access.uid,
                     access.gid,
                     status.size,
                     type == IpcType::segment && (access.mode & SHM_DEST) != 0};
    if (type == IpcType::semaphores) {
        std::string& values =
            object.contents.emplace_back(status.size * sizeof(unsigned short), '\0');
        checked(::semctl(id, 0, GETALL, values.data()), "read System V semaphores");
    }
    static const std::size_t longest =
        to_number(try_read_whole("/proc/sys/kernel/msgmax").value_or("8192"));
    for (std::uint64_t i = 0; i < status.messages; ++i) {
        std::string message(sizeof(long) + std::min<std::size_t>(longest, status.size), '\0');
        const ssize_t size = ::msgrcv(id, message.data(), message.size() - sizeof(long),
                                      static_cast<long>(i), MSG_COPY | IPC_NOWAIT);
        object.contents.push_back(
            message.substr(0, sizeof(long) + checked(size, "read a System V message")));
    }
    return object;
}

int make_object(const IpcObject& object) {
    const int id = get_object(
        object.type, object.key, object.size,
        IPC_CREAT | IPC_EXCL | 0600 | (object.type == IpcType::segment ? SHM_NORESERVE : 0));
    if (id < 0)
        fail_errno("cannot make the {} with key {:#x} again (see: ipcs)", describe(object.type),
                   static_cast<unsigned>(object.key));
    return id;
}

void fill_object(const IpcObject& object, int id, const JobState& job, const Image& image) {
    if (object.type == IpcType::segment) {
        const Attachment segment(id, 0);
        image.read_pages(
            job.memory_files.at(object.memory_file).object,
            [&](std::uint64_t offset, std::span<const std::byte> bytes) {
                std::ranges::copy(bytes, segment.base() + offset);
            },
            pages_around({0, object.size}));
    } else if (object.type == IpcType::semaphores) {
        Decoder::require(object.contents.at(0).size() == object.size * sizeof(unsigned short));
        checked(::semctl(id, 0, SETALL, object.contents[0].data()), "set System V semaphores");
    } else {
        for (const std::string& message : object.contents) {
            Decoder::require(message.size() >= sizeof(long));
            checked(::msgsnd(id, message.data(), message.size() - sizeof(long), IPC_NOWAIT),
                    "queue a System V message");
        }
    }
}

void give_object_away(const IpcObject& object, int id) {
    IpcDescription wanted{};
    checked(control_object(object.type, id, IPC_STAT, &wanted), "read a System V object");
    std::tie(wanted.access.mode, wanted.access.uid, wanted.access.gid) =
        std::tie(object.mode, object.owner, object.group);
    if (object.type == IpcType::queue)
        wanted.queue.msg_qbytes = object.size;
    checked(control_object(object.type, id, IPC_SET, &wanted), "set the mode of a System V object");
}

Attachment::Attachment(int id, int flags)
    : base_(static_cast<std::byte*>(::shmat(id, nullptr, flags))) {
    if (reinterpret_cast<std::intptr_t>(base_) == -1)
        fail_errno("cannot attach the System V segment {}", id);
}

Attachment::~Attachment() {
    ::shmdt(base_);
}

}  // namespace pecos::job
