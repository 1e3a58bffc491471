// SPDX-License-Identifier: MIT
#pragma once

#include "control/protocol.hpp"

// The results of operations.hpp, for people.
namespace pecos::cli {

void print_pool(const control::Json& pool);
void print_region_list(const control::Json& list);
void print_created_region(const control::Json& region);
void print_removed_region(const control::Json& result);
void print_status(const control::Json& status);

}  // namespace pecos::cli
