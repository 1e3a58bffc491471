// SPDX-License-Identifier: MIT
#pragma once

#include <fcntl.h>

#include "tools/vm/vm.hpp"

// A VM's "ram" and "nvdimm", through the host's files.
namespace pecos::sng {

template <typename Value>
Value peek(const vm::Vm& vm, const char* file, std::uint64_t offset) {
    Value value{};
    FileDescriptor::open(vm.file(file), O_RDONLY)
        .read_at(offset, std::as_writable_bytes(std::span(&value, 1)));
    return value;
}

template <typename Value>
void poke(const vm::Vm& vm, const char* file, std::uint64_t offset, const Value& value) {
    FileDescriptor::open(vm.file(file), O_WRONLY)
        .write_at(offset, std::as_bytes(std::span(&value, 1)));
}

}  // namespace pecos::sng
