// SPDX-License-Identifier: MIT
// Much of a process's state can only be read or set by the process itself. The stub is a page of
// code in its address space that makes a list of system calls for us, and the data that they need.
//
// It ends by sending itself a signal, which we discard. That leaves the thread where the kernel
// handles signals, just as a cut found it; so once its registers are back, the kernel restarts its
// interrupted call, or runs a handler, as if nothing had happened.
#pragma once

#include "job/trace/tracee.hpp"

namespace pecos::job {

/// System calls and their data, for one run of the stub.
class Batch {
public:
    /// `base` is where it will lie in the stub's data.
    explicit Batch(std::uint64_t base) : base_(base) {}

    /// These two return an address to pass to a call.
    std::uint64_t put(std::string_view bytes);
    std::uint64_t room(std::size_t size) { return put(std::string(size, '\0')); }

    /// Returns the call's index.
    template <typename... Args>
    std::size_t add(long number, Args... args) {
        return add(Call{number, {static_cast<std::uint64_t>(args)...}});
    }

    std::size_t add(const Call& call) {
        calls_.push_back({call, 0});
        return calls_.size() - 1;
    }

    /// Where the next batch may start.
    [[nodiscard]] std::uint64_t end() const;

    /// After the run. A failure is the negative errno.
    [[nodiscard]] std::int64_t result(std::size_t call) const { return calls_.at(call).result; }
    template <typename T>
    [[nodiscard]] T get(std::uint64_t address) const {
        return from_bytes<T>(std::string_view(data_).substr(address - base_));
    }
    [[nodiscard]] std::string bytes(std::uint64_t address, std::size_t size) const {
        return data_.substr(address - base_, size);
    }

private:
    friend class Stub;

    struct Slot {
        Call call;
        std::int64_t result;
    };

    std::uint64_t base_;
    std::string data_;
    std::vector<Slot> calls_;
};

class Stub {
public:
    static constexpr std::uint64_t size = 257 * page_size;

    /// The one that a stopped process has, or else a new one. Takes it out of `mappings`.
    static Stub find_or_map(Waiter& waiter, const Tracee& thread, std::vector<MapsLine>& mappings);
    /// Maps one in this process, for its children to inherit, clear of all that is `taken`.
    static Stub map_here(std::span<const Range> taken);

    /// Where a thread is when it makes one of our calls, wherever the stub may lie.
    static std::vector<std::uint64_t> ends_of_calls();

    [[nodiscard]] Range range() const { return {address_, address_ + size}; }
    [[nodiscard]] std::uint64_t data() const { return address_ + page_size; }

    /// Sets a stopped thread running. Its registers and signal mask are lost.
    void start(const Tracee& thread, const Batch& batch) const;
    /// As start(), to load the AMX tiles from the XSAVE area that is the batch's only data.
    void start_loading_tiles(const Tracee& thread, const Batch& batch) const;

    struct Outcome {
        /// A thread or process that the calls made.
        pid_t child = 0;
        /// The process was told to stop or to go on meanwhile.
        bool met_job_control = false;
    };
    /// Waits until it has stopped again.
    Outcome finish(Waiter& waiter, const Tracee& thread, Batch& batch) const;

private:
    explicit Stub(std::uint64_t address) : address_(address) {}

    void start_at(const char* label, const Tracee& thread, const Batch& batch) const;

    std::uint64_t address_;
};

/// Has a stopped thread of the job run the stub, and puts it back as it was.
class Errand {
public:
    Errand(Waiter& waiter, const Tracee& thread, const Stub& stub, Batch batch,
           bool& met_job_control);
    Errand(const Errand&) = delete;
    ~Errand();

    const Batch& finish();

private:
    Waiter& waiter_;
    Tracee thread_;
    Stub stub_;
    Batch batch_;
    bool& met_job_control_;
    Registers registers_;
    std::uint64_t blocked_;
    bool finished_ = false;
};

}  // namespace pecos::job
