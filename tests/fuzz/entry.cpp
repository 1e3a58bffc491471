// SPDX-License-Identifier: MIT
#include "tests/fuzz/parsers/targets.hpp"
#include "tests/fuzz/pool/targets.hpp"

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
    pecos::fuzz::PECOS_FUZZ_TARGET({data, size});
    return 0;
}
