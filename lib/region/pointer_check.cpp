// SPDX-License-Identifier: MIT
// Nothing says which words are pointers. As in a conservative collector, a word counts as one if it
// is an address that is in use.
#include "region/pointer_check.hpp"

#include <fcntl.h>
#include <deque>
#include <sstream>

#include "region/open_region.hpp"
#include "support/fail.hpp"
#include "support/text.hpp"
#include "support/units.hpp"

namespace pecos::region {
namespace {

/// Lower addresses are too much like ordinary numbers. Sanitizers have their shadows there.
constexpr std::uintptr_t lowest_telling_address = 0x2000'0000'0000;

struct Mapping {
    std::uintptr_t start;
    std::string name;
};

/// By their ends.
std::map<std::uintptr_t, Mapping> read_mappings() {
    std::map<std::uintptr_t, Mapping> mappings;
    std::istringstream lines(FileDescriptor::open("/proc/self/maps", O_RDONLY).read_to_end(GiB));
    for (std::string line; std::getline(lines, line);) {
        std::uintptr_t start = 0;
        std::uintptr_t end = 0;
        char dash = 0;
        std::string rights, skipped, name;
        std::istringstream fields(line);
        fields >> std::hex >> start >> dash >> end >> rights >> skipped >> skipped >> skipped;
        std::getline(fields >> std::ws, name);
        if (rights.starts_with('r') && start >= lowest_telling_address && name != "[vsyscall]")
            mappings[end] = {start, name};
    }
    return mappings;
}

std::string describe_target(std::uintptr_t address, const Mapping& mapping) {
    if (const OpenRegion* other = region_containing(reinterpret_cast<void*>(address)))
        return "region " + quote(other->name());
    if (mapping.name.starts_with('/'))
        return quote(mapping.name) + ", as to a function, a literal or a static object";
    if (mapping.name == "[stack]")
        return "the stack";
    return "ordinary memory, as a std::string or std::vector does";
}

std::uintptr_t word_at(const std::byte* at) {
    return *reinterpret_cast<const std::uintptr_t*>(at);
}

/// What each such word points into, by its place.
using Strays = std::map<const std::byte*, std::string>;

Strays find_strays(const Heap& heap, std::uint64_t size,
                   std::span<const media::ByteRange> written) {
    const auto mappings = read_mappings();
    Strays strays;
    for (const media::ByteRange& run : written) {
        const std::byte* end = heap.base() + std::min(run.offset + run.length, heap.header().top);
        for (const std::byte* at = heap.base() + run.offset; at < end; at += sizeof(void*)) {
            const std::uintptr_t word = word_at(at);
            if (word < lowest_telling_address || word - heap.header().base <= size)
                continue;
            const auto mapping = mappings.upper_bound(word);
            if (mapping != mappings.end() && mapping->second.start <= word)
                strays[at] = describe_target(word, mapping->second);
        }
    }
    return strays;
}

/// Follows pointers from one object after another. A local container's blocks rightly point to the
/// stack, and free ones to anything, so only what is reached counts.
class Search {
public:
    Search(const Heap& heap, const Strays& strays) : strays_(strays) {
        heap.for_each_block([&](std::span<const std::byte> block, bool is_free) {
            if (!is_free)
                unreached_[block.data() + block.size()] = block;
        });
    }

    void refuse_strays_from(const std::byte* object, const std::string& name) {
        reach(object, 0);
        for (; !reached_.empty(); reached_.pop_front()) {
            const auto [block, way] = reached_.front();
            const bool is_object = block.data() == object;
            for (std::size_t at = 0; at < block.size(); at += sizeof(void*)) {
                if (const auto stray = strays_.find(&block[at]); stray != strays_.end())
                    refuse(
                        is_object
                            ? fmt::format("byte {} of {}", at, name)
                            : fmt::format(
                                  "byte {} of a block of {} bytes, to which byte {} of {} leads,",
                                  at, block.size(), way, name),
                        stray->second);
                reach(reinterpret_cast<const std::byte*>(word_at(&block[at])),
                      is_object ? at : way);
            }
        }
    }

private:
    [[noreturn]] static void refuse(const std::string& place, const std::string& target) {
        const std::string message =
            fmt::format("{} holds a pointer that cannot last: it points into {}", place, target);
        // Few programs look at what their close() says.
        std::fprintf(stderr, "pecos: %s\n", message.c_str());
        throw Error(ErrorKind::invalid, message);
    }

    void reach(const std::byte* address, std::size_t way) {
        const auto block = unreached_.upper_bound(address);
        if (block == unreached_.end() || address < block->second.data())
            return;
        reached_.emplace_back(block->second, way);
        unreached_.erase(block);
    }

    const Strays& strays_;
    /// By their ends.
    std::map<const std::byte*, std::span<const std::byte>> unreached_;
    /// With the place in the object from which each was found.
    std::deque<std::pair<std::span<const std::byte>, std::size_t>> reached_;
};

}  // namespace

bool pointers_are_to_be_checked() {
    const char* variable = std::getenv("PECOS_CHECK");
    const std::string chosen = lower_case(variable == nullptr ? "" : variable);
    if (!chosen.empty() && chosen != "0" && chosen != "1")
        fail(ErrorKind::invalid, "PECOS_CHECK is {}, and may be 0 or 1", quote(chosen));
    return chosen == "1";
}

void check_pointers(const Heap& heap, std::uint64_t size, const Objects& objects,
                    std::span<const media::ByteRange> written) {
    const Strays strays = find_strays(heap, size, written);
    if (strays.empty())
        return;
    std::vector<std::string> names = objects.names();
    names.emplace(names.begin(), root_name);
    Search search(heap, strays);
    for (const std::string& name : names) {
        if (const auto object = objects.find(name))
            search.refuse_strays_from(object->memory, objects.describe(name));
    }
}

}  // namespace pecos::region
