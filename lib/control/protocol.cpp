// SPDX-License-Identifier: MIT
#include "control/protocol.hpp"

#include <sys/socket.h>
#include <algorithm>
#include <array>
#include <limits>

#include "support/fail.hpp"
#include "support/text.hpp"

namespace pecos::control {
namespace {

constexpr std::array<std::pair<ErrorKind, std::string_view>, 10> kind_names{{
    {ErrorKind::failed, "failed"},
    {ErrorKind::invalid, "invalid"},
    {ErrorKind::not_found, "not_found"},
    {ErrorKind::exists, "exists"},
    {ErrorKind::busy, "busy"},
    {ErrorKind::denied, "denied"},
    {ErrorKind::no_space, "no_space"},
    {ErrorKind::damaged, "damaged"},
    {ErrorKind::unsupported, "unsupported"},
    {ErrorKind::io, "io"},
}};

template <typename Number>
Number number_field(const Json& request, const char* key, Number otherwise) {
    if (!request.contains(key))
        return otherwise;
    constexpr std::uint64_t most = std::numeric_limits<Number>::max();
    const Json& value = request.at(key);
    if (!value.is_number_integer() ||
        (!value.is_number_unsigned() && value.get<std::int64_t>() < 0) ||
        value.get<std::uint64_t>() > most)
        fail(ErrorKind::invalid, "\"{}\" must be a whole number from 0 to {}", key, most);
    return value.get<Number>();
}

}  // namespace

sockaddr_un socket_address(const std::string& path) {
    sockaddr_un address{};
    address.sun_family = AF_UNIX;
    if (path.empty() || path.size() >= sizeof address.sun_path)
        fail(ErrorKind::invalid, "a socket's path must have 1 to {} bytes, unlike {}",
             sizeof address.sun_path - 1, quote(path));
    path.copy(address.sun_path, path.size());
    return address;
}

std::string to_text(const Json& json, int indent) {
    return json.dump(indent, ' ', false, Json::error_handler_t::replace);
}

Json error_reply(const Error& error) {
    const auto* known = std::find_if(kind_names.begin(), kind_names.end(), [&](const auto& entry) {
        return entry.first == error.kind();
    });
    const std::string_view kind = known == kind_names.end() ? "failed" : known->second;
    return {{"error", {{"kind", kind}, {"message", error.what()}}}};
}

Json unwrap_reply(std::string_view line) {
    Json reply = Json::parse(line, nullptr, false);
    if (reply.contains("result"))
        return std::move(reply["result"]);
    if (!reply.contains("error"))
        fail(ErrorKind::failed, "pecosd ended the connection without an answer; see its log");
    const std::string kind = text_field(reply["error"], "kind");
    const auto* known = std::find_if(kind_names.begin(), kind_names.end(),
                                     [&](const auto& entry) { return entry.second == kind; });
    throw Error(known == kind_names.end() ? ErrorKind::failed : known->first,
                text_field(reply["error"], "message"));
}

Json parse_request(std::string_view line) {
    if (line.size() > longest_request)
        fail(ErrorKind::invalid, "a request may have at most {} bytes", longest_request);
    Json request = Json::parse(line, nullptr, false);
    if (!request.is_object() || std::any_of(request.begin(), request.end(), [](const Json& value) {
            return value.is_structured();
        }))
        fail(ErrorKind::invalid, "a request must be one line that holds a flat JSON object");
    text_field(request, "command");
    return request;
}

std::string text_field(const Json& request, const char* key) {
    if (!request.contains(key) || !request.at(key).is_string())
        fail(ErrorKind::invalid, "the message needs a string \"{}\"", key);
    return request.at(key).get<std::string>();
}

std::uint64_t count_field(const Json& request, const char* key) {
    if (!request.contains(key))
        fail(ErrorKind::invalid, "the message needs a number \"{}\"", key);
    return number_field<std::uint64_t>(request, key, 0);
}

pool::History history_from(const Json& request) {
    return {number_field<std::uint32_t>(request, "keep_epochs", 0),
            std::chrono::nanoseconds(number_field<std::int64_t>(request, "keep_ns", 0))};
}

pool::RegionSpec region_spec_from(const Json& request, pool::RegionSpec defaults) {
    pool::RegionSpec spec = std::move(defaults);
    spec.name = text_field(request, "name");
    spec.size = number_field<std::uint64_t>(request, "size", 0);
    spec.ownership = {number_field(request, "uid", spec.ownership.uid),
                      number_field(request, "gid", spec.ownership.gid),
                      number_field(request, "mode", spec.ownership.mode)};
    spec.epoch = std::chrono::nanoseconds(number_field(request, "epoch_ns", spec.epoch.count()));
    spec.acs_gap = number_field(request, "acs_gap", spec.acs_gap);
    spec.history = history_from(request);
    spec.incomplete = request.contains("incomplete") && request.at("incomplete") == true;
    return spec;
}

}  // namespace pecos::control
