// SPDX-License-Identifier: MIT
#include <pecos/pecos.h>

#include "tests/unit/library/library.hpp"

namespace pecos::test {
namespace {

using ::testing::ElementsAre;

/// Of one size, so that only the version can tell them apart.
struct Shop {
    pecos::vector<pecos::string> items;
    long cents = 0;
};

struct ShopInEuros {
    double euros = 0;
    pecos::vector<pecos::string> items;
};

void to_euros(Shop& old, ShopInEuros& made) {
    made.items = std::move(old.items);
    made.euros = old.cents / 100.0;
}

void stock(Region& region) {
    const auto section = region.section();
    region.root<Shop>().cents = 250;
    region.root<Shop>().items.emplace_back(40, 'i');
}

TEST_P(Library, NamedObjectsSurviveAKillAndLeakNothing) {
    crash_after([](Region& region) {
        for (const char* name : {"b", "a", "ü \"c\""}) {
            const auto section = region.section();
            region.object<pecos::string>(name) = pecos::string(50, name[0]);
        }
        region.sync();
        region.remove<pecos::string>("a");
    });
    Region region = open();
    EXPECT_THAT(region.names(), ElementsAre("a", "b", "ü \"c\""));
    EXPECT_EQ(region.find<pecos::string>("a")->back(), 'a');
    EXPECT_EQ(region.find<int>("absent"), nullptr);
    EXPECT_EQ(region.version_of(root_name), 0U);
    EXPECT_THAT([&] { region.object<int>("a"); }, Fails("object \"a\" of region \"r\" is a"));
    EXPECT_THAT([&] { region.remove<int>("a"); }, Fails("not a \"int\""));
    EXPECT_THAT([&] { region.object<int>(std::string(256, 'n')); }, Fails("255 bytes"));
    EXPECT_THAT([&] { region.object<int>("n", 0); }, Fails("start at 1"));
    EXPECT_THAT(([&] { region.object<std::array<char, 2 * MiB>>("n"); }), Fails("is full"));

    EXPECT_TRUE(region.remove<pecos::string>("a"));
    EXPECT_FALSE(region.remove<pecos::string>("a"));
    region.close();
    region = open();
    for (const std::string& name : region.names())
        EXPECT_TRUE(region.remove<pecos::string>(name));
    EXPECT_EQ(region.statistics().heap_in_use, 0U);
}

TEST_P(Library, AConversionIsDoneOnceOrNotAtAll) {
    crash_after([](Region& region) {
        stock(region);
        region.sync();
    });
    crash_after(
        [](Region& region) {
            region.convert_root<Shop, ShopInEuros>(1, [](Shop& old, ShopInEuros& made) {
                to_euros(old, made);
                std::this_thread::sleep_for(30ms);
                ::raise(SIGKILL);
            });
        },
        {.epoch = 1ms});
    Region region = open();
    const auto breaks_off = [&] {
        region.convert_root<Shop, ShopInEuros>(1, [](Shop& old, ShopInEuros& made) {
            to_euros(old, made);
            throw std::logic_error("half done");
        });
    };
    EXPECT_THROW(breaks_off(), std::logic_error);
    EXPECT_THAT([&] { region.close(); }, Fails("a conversion was broken off"));

    region = open();
    const std::uint64_t in_use = region.statistics().heap_in_use;
    EXPECT_THAT([&] { region.root<ShopInEuros>(2); }, Fails("convert it first"));
    EXPECT_THAT(([&] { region.convert_root<int, long>(1, [](int, long) {}); }), Fails("not a"));
    EXPECT_TRUE((region.convert_root<Shop, ShopInEuros>(1, to_euros)));
    EXPECT_FALSE((region.convert_root<Shop, ShopInEuros>(1, to_euros)));
    region.close();

    region = open();
    EXPECT_THAT([&] { region.root<Shop>(); }, Fails("a later program has converted it"));
    EXPECT_EQ(region.root<ShopInEuros>(2).euros, 2.5);
    EXPECT_EQ(region.root<ShopInEuros>(2).items.at(0).back(), 'i');
    EXPECT_EQ(region.statistics().heap_in_use, in_use);
}

TEST_P(Library, TheCApiHasObjectsToo) {
    pecos_pool* pool = pecos_pool_open(path.c_str(), 0);
    pecos_region* region = pecos_region_open(pool, "r", MiB);
    EXPECT_EQ(pecos_find(region, "n", "int", sizeof(int), 1), nullptr);
    EXPECT_EQ(errno, ENOENT);
    pecos_begin(region);
    *static_cast<int*>(pecos_object(region, "n", "int", sizeof(int), 1)) = 7;
    pecos_end(region);

    const auto widen = [](void* old, void* made, void*) {
        *static_cast<long*>(made) = *static_cast<int*>(old);
        return 0;
    };
    for (const int converted : {1, 0})
        EXPECT_EQ(pecos_convert(region, "n", 1, sizeof(int), "long", sizeof(long), widen, nullptr),
                  converted);
    EXPECT_EQ(pecos_version_of(region, "n"), 2);
    EXPECT_EQ(*static_cast<long*>(pecos_find(region, "n", "long", sizeof(long), 2)), 7);
    std::string names;
    pecos_names(
        region, [](const char* name, void* all) { *static_cast<std::string*>(all) += name; },
        &names);
    EXPECT_EQ(names, "n");
    EXPECT_EQ(pecos_remove(region, "n", "long", sizeof(long), 2), 0);
    EXPECT_EQ(pecos_version_of(region, "n"), 0);
    EXPECT_EQ(pecos_region_close(region), 0);
    EXPECT_EQ(pecos_region_remove(pool, "r"), 0);
    EXPECT_EQ(pecos_region_open(pool, "r", 0), nullptr);
    pecos_pool_close(pool);
}

}  // namespace
}  // namespace pecos::test
