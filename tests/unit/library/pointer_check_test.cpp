// SPDX-License-Identifier: MIT
// PECOS_CHECK. Only the public API is used.
#include <random>

#include "tests/unit/library/library.hpp"

namespace pecos::test {
namespace {

struct Careless {
    long count;
    std::string name;
    pecos::map<int, const char*> labels;
};

class Checking {
public:
    Checking() { ::setenv("PECOS_CHECK", "1", 1); }
    Checking(const Checking&) = delete;
    ~Checking() { ::unsetenv("PECOS_CHECK"); }
};

TEST_P(Library, CheckingNamesAPointerThatCannotLastAndNeverPersistsIt) {
    const Checking checking;
    const auto expect_named = [&](const std::function<void(Careless&)>& mistake,
                                  const std::string& place, const std::string& target) {
        Region region = open();
        auto& root = region.root<Careless>();
        ASSERT_TRUE(root.name.empty() && root.labels.empty());
        {
            const auto section = region.section();
            mistake(root);
        }
        EXPECT_THAT([&] { region.sync(); }, ::testing::AllOf(Fails(place), Fails(target)));
    };
    expect_named([](Careless& root) { root.name.assign(100, 'n'); },
                 "byte 8 of the root of region \"r\" holds a pointer", "as a std::string");
    expect_named([](Careless& root) { root.labels[1] = "a literal"; },
                 "of the root of region \"r\" leads", "a literal or a static object");
    EXPECT_TRUE(open().root<Careless>().labels.empty());
}

TEST_P(Library, CheckingFindsNoFaultWithContainersAndTheirTemporaries) {
    const Checking checking;
    std::mt19937 random(seed());
    Region region = open();
    using Inner = pecos::list<pecos::string>;
    auto& root = region.root<pecos::unordered_map<int, pecos::deque<Inner>>>();
    for (int round = 0; round < 60; ++round) {
        Inner local;
        {
            const auto section = region.section();
            local.resize(random() % 4, pecos::string(random() % 40, 'x'));
            if (random() % 4 == 0)
                root.erase(random() % 8);
            else
                // NOLINTNEXTLINE(modernize-use-emplace): the temporary is what is tested.
                root[random() % 8].push_back(Inner(local));
        }
        ASSERT_NO_THROW(region.sync());
    }
}

}  // namespace
}  // namespace pecos::test
