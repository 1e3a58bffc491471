// SPDX-License-Identifier: MIT
// STREAM's four kernels, and two workloads that look for flaws in a scheme.
#include "model/sim/workloads/workload.hpp"

namespace pecos::sim {
namespace {

/// A line of c[i] = a[i] * Scale, plus b[i] if Adds. Each array is stored less its first values,
/// which are 1 for a and 2 for b.
template <std::uint64_t Scale, bool Adds>
Task stream_line(Thread& thread) {
    const std::uint64_t bytes = line_of(8 * thread.shared().keys);
    const Address first = thread.arena + Thread::table + thread.operation() * line_size % bytes;
    for (Address a = first; a < first + line_size; a += 8) {
        std::uint64_t value = co_await thread.load_data(a);
        value = (value + 1) * Scale;
        if constexpr (Adds) {
            const std::uint64_t b = co_await thread.load_data(a + bytes);
            value += b + 2;
        }
        thread.compute(2 + (Scale != 1 ? 1 : 0) + (Adds ? 1 : 0));
        co_await thread.store(a + 2 * bytes, value);
    }
}

/// Neighbouring words have different locks, so open transactions share lines. The second lock is
/// taken with stores already made, and now and then a transaction outgrows any transaction cache.
Task stress_memory(Thread& thread) {
    constexpr unsigned locks = Thread::lock_count;
    const bool large = thread.random.below(50) == 0;
    for (const unsigned half : {0U, locks / 2}) {
        const unsigned lock = half + thread.random.below(locks / 2);
        co_await thread.lock(lock);
        std::uint64_t updates = 1 + thread.random.below(large ? 150 : 4);
        while (updates-- > 0) {
            const std::uint64_t rows =
                thread.random.below(2) == 0 ? 1 : thread.shared().keys / locks;
            const Address word = Thread::table + 8 * (thread.random.below(rows) * locks + lock);
            const std::uint64_t value = co_await thread.load(word);
            thread.compute(4);
            co_await thread.store(word, scramble(value + thread.random.next()));
        }
    }
}

/// Pushes each line out of the LLC while its undo entry is still in PiCL's buffer.
Task store_and_evict(Thread& thread) {
    const auto [stride, lines] = thread.shared().conflict;
    const Address word = thread.arena + Thread::table + 8 * (thread.random_key() - 1);
    co_await thread.store(word, thread.random.next());
    const Address rival = (thread.shared().free_memory / stride + 1) * stride + word % stride;
    for (unsigned i = 0; i < lines; ++i)
        co_await thread.load(rival + i * stride);
}

const Workload stream_copy("stream-copy", "STREAM's c = a", stream_line<1, false>);
const Workload stream_scale("stream-scale", "STREAM's c = 3a", stream_line<3, false>);
const Workload stream_add("stream-add", "STREAM's c = a + b", stream_line<1, true>);
const Workload stream_triad("stream-triad", "STREAM's c = 3a + b", stream_line<3, true>);
const Workload stress_workload("stress", "all cores update the same lines, under many locks",
                               stress_memory, true);
const Workload evict_workload("evict", "writes a line and evicts it at once", store_and_evict);

}  // namespace
}  // namespace pecos::sim
