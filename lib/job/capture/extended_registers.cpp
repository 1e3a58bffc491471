// SPDX-License-Identifier: MIT
#include "job/capture/extended_registers.hpp"

#include <cpuid.h>
#include <elf.h>

namespace pecos::job {
namespace {

constexpr std::size_t legacy_size = 464;
constexpr std::size_t in_use_bits_at = 512;
constexpr std::size_t mxcsr_mask_at = 28;
constexpr std::uint32_t pkru_component = 9;

/// Where each component lies. CPUID is slow in a virtual machine, so it is asked once.
const std::array<Range, 32>& xsave_layout() {
    static const auto layout = [] {
        std::array<Range, 32> places{{{0, legacy_size}}};
        for (unsigned component = 2; component < places.size(); ++component) {
            unsigned size = 0, offset = 0, unused = 0;
            if (__get_cpuid_count(0xd, component, &size, &offset, &unused, &unused) != 0)
                places[component] = {offset, offset + size};
        }
        return places;
    }();
    return layout;
}

bool has_xsave() {
    unsigned features = 0, unused = 0;
    return __get_cpuid(1, &unused, &unused, &features, &unused) != 0 &&
           (features & bit_OSXSAVE) != 0;
}

/// A processor without XSAVE has only the first 512 bytes.
std::string read_xsave_area(const Tracee& thread) {
    std::string area(16384, '\0');
    iovec buffer{area.data(), area.size()};
    static const int set = has_xsave() ? NT_X86_XSTATE : NT_PRFPREG;
    thread.request(PTRACE_GETREGSET, set, &buffer);
    area.resize(buffer.iov_len);
    return area;
}

}  // namespace

std::vector<RegisterSet> read_extended_registers(const Tracee& thread) {
    const std::string area = read_xsave_area(thread);
    const auto in_use = from_bytes<std::uint64_t>(std::string_view(area).substr(in_use_bits_at));
    std::vector<RegisterSet> parts{{0, area.substr(0, legacy_size)}};
    for (std::uint32_t component = 2; component < xsave_layout().size(); ++component) {
        if ((in_use >> component & 1) == 0)
            continue;
        const Range place = xsave_layout()[component];
        std::string bytes = area.substr(place.start, place.size());
        if (component == pkru_component || bytes.find_first_not_of('\0') != std::string::npos)
            parts.push_back({component, std::move(bytes)});
    }
    return parts;
}

std::string xsave_area_with(const Tracee& thread, const std::vector<RegisterSet>& parts) {
    const std::string now = read_xsave_area(thread);
    std::string area = now.substr(0, in_use_bits_at);
    area.resize(now.size());
    std::uint64_t in_use = 0b11;
    for (const RegisterSet& part : parts) {
        const Range place =
            part.component < xsave_layout().size() ? xsave_layout()[part.component] : Range{};
        if (place.size() != part.bytes.size() || place.end > area.size() || place.size() == 0)
            refuse("this processor lacks registers that it uses (XSAVE component {})",
                   part.component);
        area.replace(place.start, place.size(), part.bytes);
        in_use |= std::uint64_t{1} << part.component;
    }
    area.replace(mxcsr_mask_at, 4, now, mxcsr_mask_at, 4);
    if (area.size() > in_use_bits_at)
        area.replace(in_use_bits_at, sizeof in_use, bytes_of(in_use));
    return area;
}

void write_xsave_area(const Tracee& thread, const std::string& area) {
    const iovec buffer{const_cast<char*>(area.data()), area.size()};
    thread.request(PTRACE_SETREGSET, area.size() > in_use_bits_at ? NT_X86_XSTATE : NT_PRFPREG,
                   &buffer);
}

}  // namespace pecos::job
