// SPDX-License-Identifier: MIT
#include "job/run/committer.hpp"

#include <fcntl.h>
#include <sched.h>
#include <sys/eventfd.h>
#include <unistd.h>
#include <filesystem>

namespace pecos::job {
namespace {

constexpr std::int64_t second_ns = 1'000'000'000;

/// Some things cannot be synced, and have nothing to lose.
void require_synced(int result, const std::string& name) {
    if (result != 0 && errno != EINVAL && errno != EROFS)
        fail_errno("cannot sync {}", name);
}

FileDescriptor open_to_sync(const std::string& path) {
    struct stat status {};
    if (::lstat(path.c_str(), &status) != 0 ||
        !(S_ISREG(status.st_mode) || S_ISDIR(status.st_mode)))
        return {};
    const int opened = ::open(path.c_str(), O_RDONLY | O_NONBLOCK | O_NOFOLLOW | O_CLOEXEC);
    // We may not read it, as with a folder for dropping things in.
    if (opened < 0 && errno == EACCES)
        ::sync();
    return opened < 0 ? FileDescriptor() : FileDescriptor(opened, path);
}

void sync_filesystems_of(const std::set<std::string>& paths) {
    std::set<dev_t> synced;
    for (std::filesystem::path path : paths) {
        FileDescriptor nearest;
        for (; !nearest && path.has_relative_path(); path = path.parent_path())
            nearest = open_to_sync(path);
        if (!nearest)
            nearest = open_to_sync("/");
        if (nearest && synced.insert(nearest.status().st_dev).second)
            require_synced(::syncfs(nearest.get()), nearest.name());
    }
}

}  // namespace

void Committer::sync(FilesToSync& files) {
    for (const SharedFile& file : files.open)
        require_synced(::fdatasync(file->get()), file->name());
    if (files.whole_filesystems) {
        sync_filesystems_of(files.paths);
    } else {
        std::set<std::string> all = files.paths;
        for (const std::filesystem::path path : files.paths)
            all.insert(path.parent_path());
        for (const std::string& path : all) {
            if (const FileDescriptor file = open_to_sync(path))
                require_synced(::fsync(file.get()), path);
        }
    }
    files = {};
}

Committer::Committer(Image& image, Staging& staging, FilesToSync& to_sync)
    : image_(image),
      staging_(staging),
      to_sync_(to_sync),
      done_(::eventfd(0, EFD_CLOEXEC), "an eventfd") {}

Committer::~Committer() {
    {
        const std::lock_guard lock(mutex_);
        ending_ = true;
    }
    wake_.notify_one();
    if (thread_.joinable())
        thread_.join();
}

void Committer::start(Cut cut) {
    if (!thread_.joinable())
        thread_ = std::thread(&Committer::work, this);
    {
        const std::lock_guard lock(mutex_);
        waiting_ = std::move(cut);
    }
    busy_ = true;
    wake_.notify_one();
}

Committer::Result Committer::finish() {
    std::array<char, sizeof(eventfd_t)> count{};
    done_.read_some(count);
    busy_ = false;
    const std::lock_guard lock(mutex_);
    return *std::exchange(result_, {});
}

void Committer::work() {
    // With every core busy, a job's thread that wakes should not have to wait for this one.
    const sched_param no_priority{};
    if (::sched_getscheduler(0) == SCHED_OTHER)
        ::sched_setscheduler(0, SCHED_BATCH, &no_priority);
    static_cast<void>(::nice(5));

    std::unique_lock lock(mutex_);
    for (;;) {
        wake_.wait(lock, [&] { return waiting_ || ending_; });
        if (!waiting_)
            return;
        Result result;
        try {
            result = persist(*waiting_);
        } catch (const Error& error) {
            result.error = error;
        } catch (const std::exception& error) {
            result.error.emplace(ErrorKind::failed, error.what());
        }
        if (result.error)
            discard();
        waiting_.reset();
        result_ = std::move(result);
        ::eventfd_write(done_.get(), 1);
    }
}

Committer::Result Committer::persist(Cut& cut) {
    try {
        sync(to_sync_);
    } catch (const Error& error) {
        // The kernel reports a lost write only once.
        breakdown_ = error;
        throw;
    }
    const Summary stored = image_.summary();
    staging_.flush();

    Summary& summary = cut.summary;
    std::string essence = encode_state(cut.state, false);
    const bool changed = image_.has_changes() || essence != essence_ || !image_.journal().empty();
    const std::int64_t now = summary.cut.monotonic_ns;
    const std::int64_t reach = 2 * summary.epoch_ns + second_ns;
    Result result;
    // An idle job is stored again only when its lease runs out, and that grows up to a minute.
    if (changed || cut.forced || !stored.idle || !stored.refusal.empty() ||
        now + reach / 2 > stored.cut.monotonic_ns + stored.clock_lease_ns) {
        if (changed)
            last_change_ns_ = now;
        summary.epoch = stored.epoch + changed;
        summary.idle = !changed;
        summary.clock_lease_ns = reach + std::min(now - last_change_ns_, 60 * second_ns);
        image_.set_state(encode_state(cut.state));
        result.bytes_written = image_.commit(summary);
        result.new_pages =
            (std::max(image_.summary().bytes, stored.bytes) - stored.bytes) / page_size;
        result.files = std::move(cut.state.files);
        essence_ = std::move(essence);
    }
    result.tally = staging_.end_cut();
    return result;
}

void Committer::roll_back() {
    try {
        image_.roll_back();
    } catch (const Error& error) {
        breakdown_ = error;
    }
}

void Committer::discard() {
    if (staging_.discard())
        roll_back();
}

void Committer::amend(const Summary& summary, const std::string& journal_entries) {
    if (image_.is_empty())
        return;
    try {
        if (!journal_entries.empty())
            image_.append_to_journal(journal_entries);
        image_.commit(summary);
    } catch (const Error&) {
        roll_back();
        throw;
    }
}

}  // namespace pecos::job
