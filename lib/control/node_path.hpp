// SPDX-License-Identifier: MIT
#pragma once

#include <string>
#include <string_view>

#include "kmod/uapi/pecos_ioctl.h"

namespace pecos::control {

inline std::string node_path(std::string_view region) {
    return std::string(PECOS_REGION_FOLDER "/").append(region);
}

}  // namespace pecos::control
