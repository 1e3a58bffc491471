// SPDX-License-Identifier: MIT
// An inotify instance, its watches and its unread events.
//
// Events can be neither peeked at nor put back. So a cut waits a little for the job to read them.
// If it does not, we take them, and answer its reads ourselves until it has had them all.
#include <linux/kcmp.h>
#include <sys/epoll.h>
#include <sys/inotify.h>
#include <sys/ioctl.h>
#include <sys/syscall.h>
#include <climits>
#include <list>

#include "job/files/paths.hpp"
#include "job/kinds/kind.hpp"
#include "job/trace/careful_open.hpp"
#include "support/text.hpp"

namespace pecos::job {
namespace {

constexpr unsigned long set_next_watch = _IOW('I', 0, std::int32_t);
/// An event for this watch of ours keeps the descriptor readable.
constexpr int doorbell_watch = INT_MAX - 1;
/// No job watches it.
constexpr const char* own_folder = "/proc/self/fdinfo";
constexpr int cuts_to_wait = 2;

struct InotifyWatch {
    int id = 0;
    std::uint32_t mask = 0;
    /// Empty for a file that has no name, and is among the job's open files.
    std::string path = {};
    std::uint32_t open_file = 0;

    auto fields() { return std::tie(id, mask, path, open_file); }
};

struct InotifyRecord {
    static constexpr std::string_view tag = "inotify";
    std::vector<InotifyWatch> watches;
    int next_id = 1;
    /// As read() gives them.
    std::string events;

    auto fields() { return std::tie(watches, next_id, events); }
};

/// During a cut, and beyond it only while we have events of it.
struct Instance {
    /// Only while we work on it: it must end when the job closes it.
    FileDescriptor file;
    int next_id = 1;
    std::string events = {};
    /// An epoll that watches it under that number. It knows it again, and does not keep it open.
    FileDescriptor witness = {};
    int witnessed = -1;

    void let_go() {
        if (epoll_event nothing{}; file && !witness) {
            witness = {::epoll_create1(EPOLL_CLOEXEC), "an epoll"};
            ::epoll_ctl(witness.get(), EPOLL_CTL_ADD, witnessed = file.get(), &nothing);
        }
        file.close();
    }

    [[nodiscard]] bool is_at(pid_t holder, int number) const {
        if (!witness)
            return ::syscall(SYS_kcmp, ::getpid(), holder, KCMP_FILE, file.get(), number) == 0;
        const kcmp_epoll_slot slot{static_cast<__u32>(witness.get()), static_cast<__u32>(witnessed),
                                   0};
        return ::syscall(SYS_kcmp, holder, ::getpid(), KCMP_EPOLL_TFD, number, &slot) == 0;
    }

    void add_watch(int id, const std::string& path, std::uint32_t mask) const {
        checked(::ioctl(file.get(), set_next_watch, id), "number a watch");
        if (::inotify_add_watch(file.get(), path.c_str(), mask) != id)
            fail_errno("cannot watch {} again", quote(path));
        ::ioctl(file.get(), set_next_watch, next_id);
    }

    [[nodiscard]] int queued() const {
        int size = 0;
        checked(::ioctl(file.get(), FIONREAD, &size), "look into an inotify");
        return size;
    }

    /// The kernel tells which id is next only by giving it out.
    void find_next_id() {
        next_id = checked(::inotify_add_watch(file.get(), own_folder, IN_DELETE_SELF),
                          "look into an inotify");
        ::inotify_rm_watch(file.get(), next_id);
        ::ioctl(file.get(), set_next_watch, next_id);
        take_events(next_id);
    }

    void take_events(int own_watch = doorbell_watch) {
        std::string taken(queued(), '\0');
        if (!taken.empty())
            taken.resize(file.read_some(taken));
        for (std::string_view rest = taken; !rest.empty();
             rest.remove_prefix(size_of_first(rest))) {
            if (const int id = from_bytes<int>(rest); id != doorbell_watch && id != own_watch)
                events += rest.substr(0, size_of_first(rest));
        }
    }

    void ring_if_any() const {
        if (events.empty())
            return;
        add_watch(doorbell_watch, own_folder, IN_DELETE_SELF);
        ::inotify_rm_watch(file.get(), doorbell_watch);
    }

    static std::size_t size_of_first(std::string_view events) {
        return std::min(sizeof(inotify_event) +
                            from_bytes<std::uint32_t>(events.substr(offsetof(inotify_event, len))),
                        events.size());
    }

    /// Returns what read() would.
    std::int64_t give_events(const Tracee& thread, iovec room) {
        std::size_t size = 0;
        while (size < events.size() &&
               size + size_of_first(std::string_view(events).substr(size)) <= room.iov_len)
            size += size_of_first(std::string_view(events).substr(size));
        thread.write(reinterpret_cast<std::uintptr_t>(room.iov_base),
                     std::as_bytes(std::span(events).first(size)));
        events.erase(0, size);
        return size == 0 ? -EINVAL : static_cast<std::int64_t>(size);
    }
};

/// Device numbers are no help: on btrfs and overlayfs, fdinfo and stat() give different ones.
bool is_inode_at(const std::string& path, ino_t inode) {
    struct stat status {};
    return ::lstat(path.c_str(), &status) == 0 && status.st_ino == inode;
}

/// For a watched file that has been moved: beside where it was, or in a folder that is watched.
std::string search_for(ino_t inode, const std::string& last,
                       const std::map<ino_t, std::string>& watched) {
    std::set<std::string> folders{folder_of(last)};
    for (const auto& [id, path] : watched)
        folders.insert(path);
    for (const std::string& path : folders) {
        const FileDescriptor folder = open_place(AT_FDCWD, path, O_DIRECTORY);
        for (const std::string& name : folder ? names_in(folder) : std::vector<std::string>()) {
            if (is_inode_at(path_in(path, name), inode))
                return path_in(path, name);
        }
    }
    return {};
}

class InotifyKind final : public StateKind {
public:
    explicit InotifyKind(Tracer& tracer) : tracer_(tracer) {}

private:
    Instance* find(pid_t holder, int number) {
        for (Instance& instance : instances_) {
            if (instance.is_at(holder, number))
                return &instance;
        }
        return nullptr;
    }

    void let_go() {
        instances_.remove_if([](const Instance& instance) { return instance.events.empty(); });
        std::ranges::for_each(instances_, &Instance::let_go);
    }

    void note_watch(const Tracee& thread, const Call& call, int id) {
        if (Instance* instance = find(thread.tid(), static_cast<int>(call.args[0])))
            instance->next_id = std::max(instance->next_id, id + 1);
        const Reached at = PathWalker(thread).walk(AT_FDCWD, thread.read_string(call.args[1]),
                                                   (call.args[2] & IN_DONT_FOLLOW) == 0);
        if (at.file)
            paths_[at.file.status().st_ino] = path_of(at.file);
    }

    void before_call(PendingCall& pending) override {
        const Call call = pending.call;
        const Tracee thread = pending.thread;
        if (call.number == SYS_inotify_add_watch)
            return pending.then([=, this](std::int64_t id) {
                id > 0 ? note_watch(thread, call, static_cast<int>(id)) : void();
            });
        const auto command = static_cast<std::uint32_t>(call.args[1]);
        const bool copies =
            call.number == SYS_dup || call.number == SYS_dup2 || call.number == SYS_dup3 ||
            (call.number == SYS_fcntl && (command == F_DUPFD || command == F_DUPFD_CLOEXEC));
        const bool measures = call.number == SYS_ioctl && command == FIONREAD;
        if ((!copies && !measures && call.number != SYS_read && call.number != SYS_readv) ||
            instances_.empty())
            return;
        Instance* instance = find(thread.tid(), static_cast<int>(call.args[0]));
        if (instance == nullptr || instance->events.empty())
            return;
        if (copies)
            return pending.then([=, this](std::int64_t copy) {
                copy >= 0 ? tracer_.watch(thread.pid(), reads_of(static_cast<int>(copy))) : void();
            });
        const iovec room = call.number == SYS_readv
                               ? thread.read<iovec>(call.args[1])
                               : iovec{reinterpret_cast<void*>(call.args[1]), call.args[2]};
        instance->file = thread.borrow(static_cast<int>(call.args[0]));
        instance->take_events();
        try {
            if (measures)
                thread.write_value(call.args[2], static_cast<int>(instance->events.size()));
            pending.pass_over(measures ? 0 : instance->give_events(thread, room));
        } catch (const Error&) {
            pending.pass_over(-EFAULT);
        }
        instance->ring_if_any();
        let_go();
    }

    bool describe_file(Census&, const SeenFile& seen, OpenFile& open) override {
        if (seen.target != "anon_inode:inotify")
            return false;
        open.kind = OpenFile::Kind::inotify;
        return true;
    }

    /// Each is a line such as "inotify wd:1 ino:61af sdev:7 mask:2 ignored_mask:0 ...".
    InotifyWatch describe_watch(const Census& census, std::string_view line) {
        const std::vector<std::string_view> words = split_words(line);
        const auto field = [&](std::size_t i) {
            return to_number(words.at(i).substr(words[i].find(':') + 1), 16);
        };
        InotifyWatch watch{static_cast<int>(field(1)), static_cast<std::uint32_t>(field(4))};
        const ino_t inode = field(2);
        const std::string last = paths_[inode];
        watch.path = last;
        if (!is_inode_at(last, inode)) {
            const auto open = std::ranges::find_if(census.seen, [&](const SeenFile& file) {
                return file.status.st_ino == inode && file.target.starts_with('/');
            });
            watch.path = open != census.seen.end() ? ""
                         : last.empty()            ? last
                                                   : search_for(inode, last, paths_);
            if (open == census.seen.end() && watch.path.empty())
                postpone("it watches what was {} with inotify, and that has been moved",
                         quote(last));
            watch.open_file = open == census.seen.end() ? 0 : open->index;
        }
        still_watched_[inode] = watch.path.empty() ? last : watch.path;
        return watch;
    }

    void describe_instance(Census& census, const SeenFile& seen) {
        FileDescriptor file = seen.borrow();
        Instance* known = find(::getpid(), file.get());
        Instance& instance = known != nullptr ? *known : instances_.emplace_back();
        instance.file = std::move(file);
        if (instance.events.empty() && instance.queued() != 0 &&
            (++cuts_waited_ <= cuts_to_wait || census.is_only_in_transit(seen.index)))
            postpone("it has yet to read events of inotify");
        instance.find_next_id();
        instance.ring_if_any();
        still_open_.insert(&instance);
        for (const ProcessState& process : census.job.processes) {
            for (const DescriptorState& descriptor : process.descriptors) {
                if (descriptor.open_file == seen.index && !instance.events.empty())
                    readers_.emplace_back(census.processes.at(process.id).pid, descriptor.number);
            }
        }
        InotifyRecord record{{}, instance.next_id, instance.events};
        for (const std::string_view line : split_lines(seen.info.text())) {
            if (line.starts_with("inotify wd:"))
                record.watches.push_back(describe_watch(census, line));
        }
        census.job.open_files[seen.index].records.put(record);
    }

    void finish_cut(Census& census) override {
        still_open_.clear();
        still_watched_.clear();
        for (const SeenFile& seen : census.seen) {
            if (census.job.open_files[seen.index].kind == OpenFile::Kind::inotify)
                describe_instance(census, seen);
        }
        instances_.remove_if(
            [&](const Instance& instance) { return !still_open_.contains(&instance); });
        paths_ = still_watched_;
        cuts_waited_ = 0;
    }

    /// Only now, since a cut begins the watching of descriptors anew.
    void end_cut() override {
        for (const auto& [pid, number] : readers_) {
            if (tracer_.processes().contains(pid))
                tracer_.watch(pid, reads_of(number));
        }
        let_go();
        if (instances_.empty())
            readers_.clear();
        std::ranges::sort(readers_);
        readers_.erase(std::unique(readers_.begin(), readers_.end()), readers_.end());
    }

    void make_files(Resume& resume) override {
        resume.make_each(OpenFile::Kind::inotify, [](const OpenFile&) {
            return FileDescriptor(::inotify_init1(IN_CLOEXEC), "an inotify");
        });
    }

    static FileDescriptor place_of(const Resume& resume, const InotifyWatch& watch) {
        if (watch.path.empty())
            return resume.files.at(watch.open_file).duplicate();
        FileDescriptor place =
            open_exactly(watch.path, O_PATH | O_NOFOLLOW, 0, resume.files.root());
        if (!place && !resume.accepts(watch.path))
            fail(ErrorKind::not_found,
                 "{}, which it watches, has been removed\n       put it back, or go on without it "
                 "by --accept FILE",
                 quote(watch.path));
        return place;
    }

    void fill_files(Resume& resume) override {
        for (const OpenFile& file : resume.job.open_files) {
            for (const InotifyWatch& watch : file.records.get<InotifyRecord>().watches)
                place_of(resume, watch);
        }
    }

    /// Last, so that it sees nothing of what the resume does to files.
    void take_over(Resume& resume) override {
        for (std::size_t i = 0; i < resume.job.open_files.size(); ++i) {
            const auto record = resume.job.open_files[i].records.find<InotifyRecord>();
            if (!record)
                continue;
            Instance& instance = instances_.emplace_back(
                Instance{resume.files.at(i).duplicate(), record->next_id, record->events});
            ::ioctl(instance.file.get(), set_next_watch, instance.next_id);
            for (const InotifyWatch& watch : record->watches) {
                if (const FileDescriptor place = place_of(resume, watch)) {
                    instance.add_watch(watch.id, place.own_path(), watch.mask);
                    paths_[place.status().st_ino] = watch.path;
                }
            }
            instance.ring_if_any();
            for (const ProcessState& process : resume.job.processes) {
                for (const DescriptorState& descriptor : process.descriptors) {
                    if (descriptor.open_file == i && !instance.events.empty())
                        readers_.emplace_back(resume.machine_ids.at(process.id), descriptor.number);
                }
            }
        }
    }

    Tracer& tracer_;
    std::list<Instance> instances_;
    std::set<const Instance*> still_open_;
    /// Of the watched files, by inode.
    std::map<ino_t, std::string> paths_, still_watched_;
    int cuts_waited_ = 0;
    /// The processes and descriptors whose reads we must answer.
    std::vector<std::pair<pid_t, int>> readers_;
};

}  // namespace

KindPointer make_inotify_kind(Surroundings& surroundings) {
    return std::make_unique<InotifyKind>(surroundings.tracer);
}

}  // namespace pecos::job
