// SPDX-License-Identifier: MIT
#pragma once

#include <sys/un.h>
#include <nlohmann/json.hpp>
#include <pecos/error.hpp>

#include "pool/pool.hpp"

// The control socket of pecosd. A connection carries one request and one reply, each a line of
// JSON: {"command": ...}, then {"result": ...} or {"error": {"kind": ..., "message": ...}}.
namespace pecos::control {

using Json = nlohmann::ordered_json;

inline constexpr const char* default_socket = "/run/pecos/control";
inline constexpr std::size_t longest_request = 4096;

sockaddr_un socket_address(const std::string& path);

/// Bytes that are not UTF-8, as a path may have, become U+FFFD.
std::string to_text(const Json& json, int indent = -1);

Json error_reply(const Error& error);
/// Returns the result, or throws the error.
Json unwrap_reply(std::string_view line);

/// Throws ErrorKind::invalid unless `line` is a flat object with a command.
Json parse_request(std::string_view line);
std::string text_field(const Json& request, const char* key);
std::uint64_t count_field(const Json& request, const char* key);
pool::History history_from(const Json& request);

/// Takes name and size from a "region-create" request, and whichever of uid, gid, mode, epoch_ns,
/// acs_gap, keep_epochs, keep_ns and incomplete it has; the rest stays as in `defaults`.
pool::RegionSpec region_spec_from(const Json& request, pool::RegionSpec defaults);

}  // namespace pecos::control
