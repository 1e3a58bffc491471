// SPDX-License-Identifier: MIT
// Which of the descriptors that pecos was started with are inputs.
#pragma once

#include "job/image/job_state.hpp"

namespace pecos::job {

/// Whether our descriptor `number` is a pipe for reading, or a socket that stands for one.
bool is_piped(int number);
/// Whether it is that, or any other stream socket that does not listen.
bool is_stream(int number);

/// One for each such pipe, with nothing taken yet.
std::vector<InputState> given_inputs(const std::vector<std::string>& command);

}  // namespace pecos::job
