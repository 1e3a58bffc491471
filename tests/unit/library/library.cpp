// SPDX-License-Identifier: MIT
#include "tests/unit/library/library.hpp"

namespace pecos::test {
namespace {

const char* given_pool() {
    return std::getenv("PECOS_TEST_POOL");
}

std::vector<Setting> settings() {
    if (given_pool() != nullptr)
        return {{"given", "/tmp", ""}};
    return {
        {"tmpfs", "/dev/shm", ""}, {"disk", "/var/tmp", ""}, {"fallback", "/dev/shm", "compare"}};
}

}  // namespace

void Library::SetUp() {
    path = given_pool() != nullptr ? given_pool() : folder.path("test.pool");
    ::setenv("PECOS_TRACKING", GetParam().tracking.c_str(), 1);
    ASSERT_EQ(open_pool().engine(),
              std::getenv("PECOS_TEST_ENGINE") != nullptr ? Engine::direct : Engine::buffered);
}

void Library::TearDown() {
    ::unsetenv("PECOS_TRACKING");
    if (given_pool() == nullptr)
        return;
    Pool pool = open_pool();
    for (const char* name : {"r", "other"}) {
        if (pool.has_region(name))
            pool.remove_region(name);
    }
}

void Library::crash_after(const std::function<void(Region&)>& body,
                          const RegionOptions& options) const {
    Child child([&] {
        Region region = open(options);
        body(region);
        return ::raise(SIGKILL);
    });
    ASSERT_EQ(child.wait(), killed);
}

ProcessResult Library::command(std::vector<std::string> arguments) const {
    arguments.insert(arguments.begin(),
                     {given_pool() != nullptr ? "pecos" : program_path("pecos"), "region"});
    arguments.insert(arguments.end(), {"--pool", path});
    return run_process(arguments);
}

INSTANTIATE_TEST_SUITE_P(On, Library, ::testing::ValuesIn(settings()),
                         [](const auto& info) { return info.param.name; });

}  // namespace pecos::test
