// SPDX-License-Identifier: MIT
#include "job/files/undo_log.hpp"

#include <sys/random.h>
#include <sys/statvfs.h>
#include <xxhash.h>
#include <filesystem>

#include "job/files/durability.hpp"
#include "job/files/stash.hpp"
#include "support/text.hpp"
#include "support/units.hpp"

namespace pecos::job {
namespace {

struct [[gnu::packed]] Frame {
    std::uint32_t size;
    std::uint64_t hash;
};

constexpr std::uint64_t zeroed_ahead = 64 * KiB;
/// A file that has grown beyond this is emptied once it is no longer put to good use.
constexpr std::uint64_t largest_idle_log = 8 * MiB;
/// The summary has no room for a longer path.
constexpr std::size_t longest_stored_folder = 640;

/// Whoever can write a log can have its reader write any file.
bool is_own_folder(const std::string& path) {
    struct stat status {};
    return ::stat(path.c_str(), &status) == 0 && S_ISDIR(status.st_mode) &&
           status.st_uid == ::geteuid();
}

template <typename T>
std::span<const std::byte> bytes_in(const T& value) {
    return std::as_bytes(std::span(&value, 1));
}

}  // namespace

UndoLog::UndoLog(const UndoState& stored, std::string usual_folder,
                 std::function<void(const UndoState&)> announce)
    : state_(stored),
      usual_folder_(std::move(usual_folder)),
      announce_(std::move(announce)),
      oldest_(stored.segment) {
    ++state_.segment;
}

UndoLog::~UndoLog() {
    {
        const std::lock_guard lock(mutex_);
        is_ending_ = true;
    }
    wake_.notify_one();
    if (heart_.joinable())
        heart_.join();
}

void UndoLog::open_files(int flags) {
    for (std::size_t i = 0; i < files_.size(); ++i) {
        files_[i] = {FileDescriptor::open(fmt::format("{}/log-{}", folder_, i), flags)};
        files_[i].allocated = files_[i].descriptor.status().st_size;
    }
}

void UndoLog::create() {
    folder_ = usual_folder_;
    remove_undo_folder(folder_);
    make_private_folder(folder_);
    if (!is_own_folder(folder_) || !is_own_folder(folder_of(folder_)))
        fail(ErrorKind::denied, "{} is someone else's", quote(folder_of(folder_)));
    open_files(O_RDWR | O_CREAT | O_EXCL);
    checked(::getrandom(&pulse_.token, sizeof pulse_.token, 0), "make a token");
    pulse_.token |= 1;
    FileDescriptor pulse = FileDescriptor::open(folder_ + "/pulse", O_RDWR | O_CREAT | O_EXCL);
    pulse.write_at(0, bytes_in(pulse_));
    sync_file(pulse);
    sync_folder(folder_);

    UndoState made{folder_.size() <= longest_stored_folder ? folder_ : "", pulse_.token};
    announce_(made);
    std::tie(state_.folder, state_.token) = std::tie(made.folder, made.token);
    const std::lock_guard lock(mutex_);
    pulse_file_ = std::move(pulse);
}

const std::string& UndoLog::folder() {
    if (!exists())
        create();
    return folder_;
}

void UndoLog::abandon() {
    pulse_file_.close();
    files_ = {};
    pulse_ = {};
    state_ = {{}, 0, state_.segment};
}

void UndoLog::spoil() {
    if (!exists())
        return;
    static_cast<void>(::pwrite(pulse_file_.get(), &state_.segment, sizeof state_.segment,
                               offsetof(Pulse, spoiled_segment)));
    ::fdatasync(pulse_file_.get());
}

std::optional<std::string> UndoLog::read_record(File& file) const {
    Frame frame{};
    if (file.end + sizeof frame > file.allocated)
        return std::nullopt;
    file.descriptor.read_at(file.end, std::as_writable_bytes(std::span(&frame, 1)));
    if (frame.size == 0 || file.end + sizeof frame + frame.size > file.allocated)
        return std::nullopt;
    std::string body(frame.size, '\0');
    file.descriptor.read_at(file.end + sizeof frame, std::as_writable_bytes(std::span(body)));
    const std::uint64_t seed = file.end == 0 ? state_.token : file.last_hash;
    if (XXH3_64bits_withSeed(body.data(), body.size(), seed) != frame.hash)
        return std::nullopt;
    file.end += sizeof frame + frame.size;
    file.last_hash = frame.hash;
    return body;
}

void UndoLog::replay(const std::function<void(Record&&, Position)>& visit) {
    if (state_.token == 0)
        return;
    // It may have been moved along with its pool.
    for (const std::string& folder : {usual_folder_, state_.folder}) {
        if (!exists() && holds_undo_log(folder, state_.token)) {
            pulse_file_ = FileDescriptor::open(folder + "/pulse", O_RDWR | O_NOFOLLOW);
            pulse_file_.read_at(0, std::as_writable_bytes(std::span(&pulse_, 1)));
            folder_ = folder;
        }
    }
    if (!exists())
        fail(ErrorKind::not_found, "its undo log, {}, is gone",
             quote(state_.folder.empty() ? usual_folder_ : state_.folder));
    if (pulse_.spoiled_segment != 0 && pulse_.spoiled_segment >= oldest_)
        fail(ErrorKind::failed, "there was no room to record it");
    open_files(O_RDWR | O_NOFOLLOW);

    for (File& file : files_) {
        if (const auto first = read_record(file)) {
            const Record record = decode_record(*first);
            Decoder::require(std::holds_alternative<record::Segment>(record));
            file.first_segment = std::get<record::Segment>(record).number;
        }
        file.end = 0;
    }
    current_ = files_[1].first_segment > files_[0].first_segment;
    for (const int index : {1 - current_, current_}) {
        File& file = files_[index];
        while (const auto body = read_record(file)) {
            Record record = decode_record(*body);
            if (const auto* segment = std::get_if<record::Segment>(&record)) {
                if (segment->oldest > oldest_)
                    fail(ErrorKind::failed,
                         "the job has gone on since, from another copy of its pool");
                file.last_segment = segment->number;
                state_.segment = std::max(state_.segment, segment->number + 1);
            }
            if (file.last_segment >= oldest_)
                visit(std::move(record), {index, file.end});
        }
        const auto [segment, end] = pulse_.durable[index];
        if (segment >= std::max(oldest_, file.first_segment) && file.end < end)
            fail(ErrorKind::damaged, "its undo log, {}, is damaged at byte {}",
                 quote(file.descriptor.name()), file.end);
        // After kill -9 its end may be only in memory, and the rollback is about to rest on it.
        sync_file(file.descriptor);
    }
    release_before(oldest_);
}

void UndoLog::read(Position position, std::span<std::byte> bytes) const {
    files_.at(position.file).descriptor.read_at(position.offset, bytes);
}

void UndoLog::add(const Record& record) {
    added_.push_back(encode_record(record));
}

void UndoLog::write() {
    if (added_.empty())
        return;
    std::vector<std::string> bodies = std::exchange(added_, {});
    folder();
    if (!is_beating_)
        show_life();
    if (files_[current_].last_segment != state_.segment || files_[current_].end == 0) {
        // So that only the newest segment can ever lack its end.
        sync();
        if (files_[1 - current_].end == 0)
            current_ = 1 - current_;
        bodies.insert(bodies.begin(),
                      encode_record(record::Segment{state_.segment, oldest_, this_boot()}));
    }

    File& file = files_[current_];
    std::string bytes;
    std::uint64_t hash = file.end == 0 ? state_.token : file.last_hash;
    for (const std::string& body : bodies) {
        hash = XXH3_64bits_withSeed(body.data(), body.size(), hash);
        bytes += bytes_of(Frame{static_cast<std::uint32_t>(body.size()), hash});
        bytes += body;
    }
    const std::uint64_t end = file.end + bytes.size();
    if (end > file.allocated)
        bytes.append(zeroed_ahead, '\0');
    file.descriptor.write_at(file.end, std::as_bytes(std::span(bytes)));
    file.allocated = std::max(file.allocated, file.end + bytes.size());
    file.first_segment = file.end == 0 ? state_.segment : file.first_segment;
    file.last_segment = state_.segment;
    file.end = end;
    file.last_hash = hash;
    is_synced_ = false;
}

void UndoLog::sync() {
    write();
    if (is_synced_)
        return;
    const File& file = files_[current_];
    sync_data(file.descriptor);
    is_synced_ = true;
    pulse_.durable[current_] = {file.last_segment, file.end};
    pulse_file_.write_at(offsetof(Pulse, durable), bytes_in(pulse_.durable));
}

void UndoLog::require_room(std::uint64_t bytes) {
    if (bytes > known_room_) {
        struct statvfs space {};
        checked(::statvfs(folder().c_str(), &space), "examine the undo log's filesystem");
        const std::uint64_t free = space.f_bavail * space.f_frsize;
        const std::uint64_t left_to_job = std::min(space.f_blocks * space.f_frsize / 20, 256 * MiB);
        if (space.f_blocks != 0 && bytes + left_to_job > free)
            fail(ErrorKind::no_space, "there is no room in {} for {} of old bytes", quote(folder_),
                 format_size(bytes));
        known_room_ = bytes + std::min(left_to_job / 4, 4 * MiB);
    }
    known_room_ -= bytes;
}

UndoState UndoLog::begin_segment() {
    ++state_.segment;
    return state_;
}

void UndoLog::release_before(std::uint64_t segment) {
    oldest_ = segment;
    for (File& file : files_) {
        if (file.end != 0 && file.last_segment >= segment)
            continue;
        const std::uint64_t used = std::exchange(file.end, 0);
        is_synced_ |= &file == &files_[current_];
        if (file.allocated > std::max(largest_idle_log, 4 * used) &&
            ::ftruncate(file.descriptor.get(), 0) == 0)
            file.allocated = 0;
    }
}

void UndoLog::set_beating(bool on) {
    if (on == is_beating_ || !exists())
        return;
    {
        const std::lock_guard lock(mutex_);
        is_beating_ = on;
    }
    wake_.notify_one();
    if (!heart_.joinable())
        heart_ = std::thread(&UndoLog::beat, this);
}

void UndoLog::show_life() const {
    const std::int64_t now = read_clock(CLOCK_REALTIME).count();
    static_cast<void>(::pwrite(pulse_file_.get(), &now, sizeof now, offsetof(Pulse, alive_ns)));
}

/// On a thread of its own, since the job runs on while the supervisor waits for a disk.
void UndoLog::beat() {
    std::unique_lock lock(mutex_);
    for (;;) {
        wake_.wait(lock, [&] { return is_beating_ || is_ending_; });
        if (is_ending_)
            return;
        lock.unlock();
        show_life();
        lock.lock();
        wake_.wait_for(lock, std::chrono::milliseconds(500), [&] { return is_ending_; });
    }
}

bool holds_undo_log(const std::string& folder, std::uint64_t token) {
    const std::string pulse = folder + "/pulse";
    return token != 0 && is_own_folder(folder) &&
           try_read_whole(pulse).value_or("").find(bytes_of(token)) ==
               offsetof(UndoLog::Pulse, token);
}

void remove_undo_folder(const std::string& folder) {
    if (!is_own_folder(folder))
        return;
    Stash::remove_all_of(folder);
    for (const char* name : {"/log-0", "/log-1", "/pulse"})
        ::unlink((folder + name).c_str());
    if (::rmdir(folder.c_str()) == 0)
        ::rmdir(folder_of(folder).c_str());
}

}  // namespace pecos::job
