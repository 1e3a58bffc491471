// SPDX-License-Identifier: MIT
#pragma once

#include <sstream>

#include "support/fail.hpp"
#include "tools/vm/vm.hpp"

namespace pecos::test {

/// What a control must provoke, as against a test that broke for some other reason.
struct WrongCount : std::runtime_error {
    using std::runtime_error::runtime_error;
};

/// The host's account of a service that writes "1 TOKEN", "2 TOKEN" and so on to a file, with a
/// token that it draws when it starts.
class Counter {
public:
    Counter(std::string unit, std::string path) : unit_(std::move(unit)), path_(std::move(path)) {}

    /// Waits until it has counted further than before. Throws WrongCount unless the file is then
    /// that of one undisturbed run.
    void check(vm::Vm& vm) {
        vm.check(fmt::format(
            "until [ $(cat {0} | wc -l) -gt {1} ]; do sleep 0.2; "
            "systemctl is-failed -q {2} && journalctl -n 20 -u {2} && exit 1; done; true",
            path_, count_, unit_));
        std::istringstream lines(vm.check("cat " + path_));
        count_ = 0;
        for (std::string line; std::getline(lines, line);) {
            if (token_.empty())
                token_ = line.substr(2);
            if (line != fmt::format("{} {}", ++count_, token_))
                throw WrongCount(fmt::format("line {} of {}, which began with \"1 {}\", is: {}",
                                             count_, path_, token_, line));
        }
    }

private:
    std::string unit_;
    std::string path_;
    std::string token_;
    std::uint64_t count_ = 0;
};

}  // namespace pecos::test
