// SPDX-License-Identifier: MIT
#include "job/trace/stub.hpp"

#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

// rbx points at the first Batch::Slot, r12 counts them, and r13 points at the data.
asm(R"(
    .pushsection .rodata
pecos_stub_begin:
    test %r12, %r12
    jz 1f
    mov (%rbx), %rax
    mov 8(%rbx), %rdi
    mov 16(%rbx), %rsi
    mov 24(%rbx), %rdx
    mov 32(%rbx), %r10
    mov 40(%rbx), %r8
    mov 48(%rbx), %r9
    syscall
pecos_stub_called:
    mov %rax, 56(%rbx)
    add $64, %rbx
    dec %r12
    jmp pecos_stub_begin
pecos_stub_tiles:
    mov $0x60000, %eax
    xor %edx, %edx
    xrstor64 (%r13)
1:  mov $186, %eax    # gettid
    syscall
    mov %eax, %edi
    mov $16, %esi     # SIGSTKFLT
    mov $200, %eax    # tkill
    syscall
pecos_stub_done:
    ud2
pecos_stub_end:
    .popsection
)");
extern "C" [[gnu::visibility("hidden")]] const char pecos_stub_begin[], pecos_stub_called[],
    pecos_stub_tiles[], pecos_stub_done[], pecos_stub_end[];

namespace pecos::job {
namespace {

/// Nothing on x86 uses it. A trap would do, but the kernel resets an ignored SIGTRAP.
constexpr int doorbell = SIGSTKFLT;
constexpr std::size_t batch_alignment = 64;

std::string_view stub_code() {
    return {pecos_stub_begin, pecos_stub_end};
}

/// Far below where the kernel puts mappings, and inside what the sanitizers leave to programs.
std::array<Range, 8> stub_places() {
    std::array<Range, 8> places;
    std::uint64_t start = 0x7e90'0000'0000;
    for (Range& place : places) {
        place = {start, start + Stub::size};
        start += 0x0d'0000'0000;
    }
    return places;
}

/// Touching counts, since neighbours might merge.
bool is_near(Range one, Range other) {
    return one.start <= other.end && other.start <= one.end;
}

std::uint64_t find_syscall_instruction(const Tracee& thread, std::span<const MapsLine> mappings) {
    for (const MapsLine& mapping : mappings) {
        if (mapping.name != "[vdso]")
            continue;
        std::string code(mapping.range.size(), '\0');
        thread.read(mapping.range.start, std::as_writable_bytes(std::span(code)));
        if (const std::size_t at = code.find("\x0f\x05"); at != std::string::npos)
            return mapping.range.start + at;
    }
    refuse("it has no vDSO");
}

/// One call, without a stub. The thread ends up stopped as it was.
std::int64_t call_by_stepping(Waiter& waiter, const Tracee& thread, std::uint64_t instruction,
                              const Call& call) {
    const Registers saved = thread.registers();
    const std::uint64_t blocked = thread.blocked_signals();
    const auto run_until = [&](__ptrace_request how, const auto& is_wanted) {
        for (int signal = 0;;) {
            if (how == PTRACE_CONT)
                thread.interrupt();
            thread.resume(how, signal);
            const Waiter::Event event = waiter.next_stop_of(thread.tid());
            if (is_wanted(event))
                return;
            signal = event.ptrace_event() == 0 && event.signal() < NSIG ? event.signal() : 0;
        }
    };
    const auto at_syscall = [](const Waiter::Event& e) { return e.is_call_stop(); };

    Registers registers = saved;
    call.put_arguments(registers);
    registers.rax = call.number;
    registers.orig_rax = -1;
    registers.rip = instruction;
    thread.block_signals(~std::uint64_t{0});
    thread.set_registers(registers);
    run_until(PTRACE_SYSCALL, at_syscall);
    run_until(PTRACE_SYSCALL, at_syscall);
    const std::int64_t result = thread.registers().rax;
    run_until(PTRACE_CONT,
              [](const Waiter::Event& e) { return e.ptrace_event() == PTRACE_EVENT_STOP; });
    thread.set_registers(saved);
    thread.block_signals(blocked);
    return result;
}

}  // namespace

std::uint64_t Batch::put(std::string_view bytes) {
    const std::uint64_t address = base_ + data_.size();
    data_ += bytes;
    // At least one zero, so that it is a C string too.
    data_.resize((data_.size() / 8 + 1) * 8);
    return address;
}

std::uint64_t Batch::end() const {
    static_assert(sizeof(Slot) == 64);
    const std::uint64_t end = base_ + data_.size() + calls_.size() * sizeof(Slot);
    return (end + batch_alignment - 1) / batch_alignment * batch_alignment;
}

std::vector<std::uint64_t> Stub::ends_of_calls() {
    std::vector<std::uint64_t> addresses;
    for (const Range place : stub_places())
        addresses.push_back(place.start + (pecos_stub_called - pecos_stub_begin));
    return addresses;
}

Stub Stub::find_or_map(Waiter& waiter, const Tracee& thread, std::vector<MapsLine>& mappings) {
    std::optional<Range> free;
    for (const Range place : stub_places()) {
        const auto code = std::ranges::find(
            mappings, place.start, [](const MapsLine& mapping) { return mapping.range.start; });
        if (code == mappings.end()) {
            if (!free && std::ranges::none_of(mappings, [&](const MapsLine& mapping) {
                    return is_near(mapping.range, place);
                }))
                free = place;
            continue;
        }
        const auto data = code + 1;
        if (data == mappings.end() || data->range.start != place.start + page_size ||
            data->range.end != place.end || (code->protection & PROT_EXEC) == 0 ||
            (data->protection & PROT_WRITE) == 0)
            continue;
        std::string found(stub_code().size(), '\0');
        thread.read(place.start, std::as_writable_bytes(std::span(found)));
        if (found == stub_code()) {
            mappings.erase(code, data + 1);
            return Stub(place.start);
        }
    }
    if (!free)
        refuse("it leaves pecos no room in its address space");

    const std::uint64_t instruction = find_syscall_instruction(thread, mappings);
    const auto map = [&](std::uint64_t at, std::uint64_t length, std::uint64_t protection) {
        constexpr std::uint64_t flags =
            MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE | MAP_FIXED_NOREPLACE;
        return call_by_stepping(waiter, thread, instruction,
                                {SYS_mmap, {at, length, protection, flags, ~0ULL, 0}});
    };
    std::int64_t result = map(free->start + page_size, size - page_size, PROT_READ | PROT_WRITE);
    if (result >= 0)
        result = map(free->start, page_size, PROT_READ | PROT_EXEC);
    if (result < 0)
        throw system_error(-result, "cannot map a page into the job");
    thread.write(free->start, std::as_bytes(std::span(pecos_stub_begin, pecos_stub_end)));
    return Stub(free->start);
}

Stub Stub::map_here(std::span<const Range> taken) {
    // The place that it had before is free, though it may have neighbours by now.
    auto places = stub_places();
    std::stable_partition(places.begin(), places.end(), [&](Range place) {
        return std::ranges::none_of(taken, [&](Range range) { return is_near(range, place); });
    });
    for (const Range place : places) {
        if (std::ranges::any_of(taken, [&](Range range) {
                return range.start < place.end && place.start < range.end;
            }))
            continue;
        void* code =
            ::mmap(reinterpret_cast<void*>(place.start), size, PROT_READ | PROT_WRITE,
                   MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE | MAP_FIXED_NOREPLACE, -1, 0);
        if (code == MAP_FAILED)
            continue;
        stub_code().copy(static_cast<char*>(code), page_size);
        checked(::mprotect(code, page_size, PROT_READ | PROT_EXEC), "make a page executable");
        return Stub(place.start);
    }
    refuse("it leaves pecos no room in its address space");
}

void Stub::start_at(const char* label, const Tracee& thread, const Batch& batch) const {
    if (batch.end() > range().end)
        refuse("it has more timers or groups than pecos can handle");
    std::string bytes = batch.data_;
    bytes.append(reinterpret_cast<const char*>(batch.calls_.data()),
                 batch.calls_.size() * sizeof(Batch::Slot));
    thread.write(batch.base_, std::as_bytes(std::span(bytes)));

    Registers registers = thread.registers();
    registers.rip = address_ + (label - pecos_stub_begin);
    registers.orig_rax = -1;
    registers.rbx = batch.base_ + batch.data_.size();
    registers.r12 = batch.calls_.size();
    registers.r13 = batch.base_;
    thread.block_signals(~signal_bit(doorbell));
    thread.set_registers(registers);
    thread.resume();
}

void Stub::start(const Tracee& thread, const Batch& batch) const {
    start_at(pecos_stub_begin, thread, batch);
}

void Stub::start_loading_tiles(const Tracee& thread, const Batch& batch) const {
    start_at(pecos_stub_tiles, thread, batch);
}

Stub::Outcome Stub::finish(Waiter& waiter, const Tracee& thread, Batch& batch) const {
    Outcome outcome;
    bool doorbell_was_meant = false;
    for (int signal = 0;; thread.resume(PTRACE_CONT, std::exchange(signal, 0))) {
        const Waiter::Event event = waiter.next_stop_of(thread.tid());
        if (event.ptrace_event() == PTRACE_EVENT_STOP)
            outcome.met_job_control = true;
        else if (event.ptrace_event() >= PTRACE_EVENT_FORK &&
                 event.ptrace_event() <= PTRACE_EVENT_CLONE)
            outcome.child = thread.event_message();
        else if (event.ptrace_event() != 0)
            continue;
        else if (event.signal() >= SIGSTOP && event.signal() <= SIGTTOU)
            signal = event.signal();
        else if (event.signal() != doorbell)
            refuse("the code that pecos runs in it met signal {}", event.signal());
        else if (thread.registers().rip == address_ + (pecos_stub_done - pecos_stub_begin))
            break;
        else
            doorbell_was_meant = true;
    }
    if (doorbell_was_meant)
        ::tgkill(thread.pid(), thread.tid(), doorbell);

    std::string bytes(batch.data_.size() + batch.calls_.size() * sizeof(Batch::Slot), '\0');
    thread.read(batch.base_, std::as_writable_bytes(std::span(bytes)));
    bytes.copy(reinterpret_cast<char*>(batch.calls_.data()), bytes.npos, batch.data_.size());
    bytes.copy(batch.data_.data(), batch.data_.size());
    return outcome;
}

Errand::Errand(Waiter& waiter, const Tracee& thread, const Stub& stub, Batch batch,
               bool& met_job_control)
    : waiter_(waiter),
      thread_(thread),
      stub_(stub),
      batch_(std::move(batch)),
      met_job_control_(met_job_control),
      registers_(thread.registers()),
      blocked_(thread.blocked_signals()) {
    stub_.start(thread_, batch_);
}

const Batch& Errand::finish() {
    finished_ = true;
    const auto put_back = [&] {
        thread_.set_registers(registers_);
        thread_.block_signals(blocked_);
    };
    try {
        met_job_control_ |= stub_.finish(waiter_, thread_, batch_).met_job_control;
    } catch (const Error&) {
        put_back();
        throw;
    }
    put_back();
    return batch_;
}

Errand::~Errand() {
    try {
        if (!finished_)
            finish();
    } catch (const std::exception&) {
        // It has been killed.
    }
}

}  // namespace pecos::job
