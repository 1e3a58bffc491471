// SPDX-License-Identifier: MIT
// The library's own sections, heap and conversion, on the model.
#include <sys/mman.h>

#include "pool/epoch_writer.hpp"
#include "pool/home_check.hpp"
#include "region/open_region.hpp"
#include "tests/crash/pool/explorer.hpp"
#include "tests/crash/pool/writer.hpp"
#include "tests/support/sample_pool.hpp"
#include "tests/support/testing.hpp"

namespace pecos::explorer {
namespace {

using namespace std::chrono_literals;

constexpr std::uint64_t region_size = 3 * PECOS_PAGE_SIZE;

/// The buffered engine's writer under a working copy that is plain memory, since the model cannot
/// be mapped. Every cut takes all of it.
class ModelEngine final : public region::Engine {
public:
    explicit ModelEngine(pool::Pool& pool)
        : pool_(pool), region_(pool.region("r")), writer_(pool, region_.slot) {
        writer_.start_checksums();
        writer_.cover(region_size);
    }

    [[nodiscard]] std::uint64_t size() const override { return region_size; }
    [[nodiscard]] std::chrono::nanoseconds stored_epoch_length() const override { return 10s; }
    [[nodiscard]] std::string_view tracking() const override { return "all"; }
    [[nodiscard]] std::uint64_t bytes_logged() const override { return writer_.bytes_logged(); }
    [[nodiscard]] Epoch first_persisted() const override { return raw(writer_.persisted()); }
    std::uint64_t largest_loggable_size() override { return region_size; }
    void grow(std::uint64_t /*size*/) override { throw Violation("the region was to grow"); }

    void read(std::uint64_t offset, std::span<std::byte> bytes) override {
        read_home(pool_, region_, offset, bytes);
    }
    void map(std::byte* base) override {
        region::map_fixed(base_ = base, region_size, PROT_READ | PROT_WRITE,
                          MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
        read(0, {base, region_size});
    }
    std::vector<media::ByteRange> find_writes() override { return {{0, region_size}}; }
    void capture() override { std::copy_n(base_, region_size, captured_.begin()); }
    void persist() override {
        std::vector<pool::EpochWriter::Page> pages;
        for (std::uint64_t at = 0; at < region_size; at += PECOS_PAGE_SIZE)
            pages.push_back({at, &captured_[at]});
        writer_.write(pages, 1);
        writer_.persist(1);
    }

private:
    pool::Pool& pool_;
    const pool::Region& region_;
    pool::EpochWriter writer_;
    std::byte* base_ = nullptr;
    std::array<std::byte, region_size> captured_{};
};

using Words = pecos::vector<pecos::string>;
using NumberedWords = pecos::map<std::size_t, pecos::string>;

class Conversion {
public:
    explicit Conversion(std::uint64_t seed)
        : dice_(seed),
          model_({.size = 6 * test::small_chunk,
                  .domain = seed % 2 == 0 ? media::Domain::adr : media::Domain::disk,
                  .cache_bytes = 4096,
                  .seed = seed}),
          name_(seed % 3 == 0 ? "words" : root_name) {
        for (std::size_t count = 2 + dice_() % 8; count != 0; --count)
            words_.push_back(random_bytes(dice_, 1 + dice_() % 100));
    }

    /// Returns how many crash images it has judged. Throws if one is wrong.
    std::size_t explore(bool in_one_section) {
        test::format_small(model_);
        pool::Pool pool(model_, pool::Access::read_write);
        pool.create_region({.name = "r", .size = region_size, .id = 1, .created_ns = 1});
        std::vector<std::pair<media::CrashImage, bool>> images;
        const auto collect = [&](bool is_promised) {
            model_.visit_crash_images(dice_(), 12, [&](const media::CrashImage& image) {
                images.emplace_back(image, is_promised);
            });
        };
        {
            const auto region = open(pool);
            auto& words =
                *static_cast<Words*>(region->object(name_, ObjectType::to_make<Words>(1)));
            for (const std::string& word : words_)
                words.emplace_back(word);
            region->checkpointer().sync();

            model_.on_fence([&] { collect(false); });
            in_one_section ? convert(*region, true) : convert_unprotected(*region, words);
            region->checkpointer().sync();
            collect(true);
        }
        for (const auto& [image, is_promised] : images)
            judge(image, is_promised);
        return images.size();
    }

private:
    static std::unique_ptr<region::OpenRegion> open(pool::Pool& pool) {
        return std::make_unique<region::OpenRegion>(nullptr, std::make_unique<ModelEngine>(pool),
                                                    "r", 0, RegionOptions{});
    }

    static void move_last(Words& old, NumberedWords& made) {
        made[old.size() - 1] = std::move(old.back());
        old.pop_back();
    }

    void convert(region::OpenRegion& region, bool tempt_a_cut) const {
        std::jthread cutter;
        region.convert(name_, ObjectType::to_destroy<Words>(1),
                       ObjectType::to_make<NumberedWords>(2), [&](void* from, void* to) {
                           auto& old = *static_cast<Words*>(from);
                           while (!old.empty()) {
                               move_last(old, *static_cast<NumberedWords*>(to));
                               if (!std::exchange(tempt_a_cut, false))
                                   continue;
                               cutter = std::jthread([&] { try_to_sync(region); });
                               std::this_thread::sleep_for(2ms);
                           }
                       });
    }

    static void try_to_sync(region::OpenRegion& region) {
        try {
            region.checkpointer().sync();
        } catch (const Error&) {
            // The next sync() says it again.
        }
    }

    /// The control: the cut gets in.
    void convert_unprotected(region::OpenRegion& region, Words& words) const {
        NumberedWords moved;
        move_last(words, moved);
        region.checkpointer().sync();
        words.push_back(std::move(moved.begin()->second));
        convert(region, false);
    }

    void judge(const media::CrashImage& image, bool is_promised) const {
        media::ModelMedium medium(image);
        pool::Pool pool(medium, pool::Access::read_write);
        recover(pool, pool.region("r"));
        check_home(pool, pool.region("r"));
        const auto region = open(pool);
        if (is_promised && region->version_of(name_) != 2)
            throw Violation("a conversion that was synced is lost");
        convert(*region, false);
        std::vector<std::string> found;
        const void* made = region->find(name_, ObjectType::of<NumberedWords>(2));
        if (made == nullptr)
            throw Violation("the object is lost");
        for (const auto& [number, word] : *static_cast<const NumberedWords*>(made))
            found.emplace_back(word);
        if (found != words_)
            throw Violation("a conversion is half done");
    }

    Dice dice_;
    media::ModelMedium model_;
    std::string name_;
    std::vector<std::string> words_;
};

TEST(Explorer, AConversionIsDoneOrNotDoneAfterEveryCrash) {
    const std::uint64_t first = test::seed() * 1000;
    std::size_t images = 0;
    for (std::uint64_t seed = first; seed < first + 12; ++seed)
        ASSERT_NO_THROW(images += Conversion(seed).explore(true)) << "episode " << seed;
    fmt::print("{} crash images\n", images);
    EXPECT_GT(images, 300U);
    EXPECT_THAT([&] { Conversion(first).explore(false); },
                ::testing::ThrowsMessage<Violation>(::testing::HasSubstr("half done")));
}

TEST(Explorer, AConversionNeedsEachFlushAndFenceOfItsEpoch) {
    const std::uint64_t first = test::seed() * 1000;
    for (const char* file :
         {"lib/pool/epoch_writer.cpp", "kmod/core/log.c", "kmod/core/record.c"}) {
        for (const test::Site& site : test::sites_in(file)) {
            const Mutant mutant(site);
            const auto hunt = [&] {
                for (std::uint64_t seed = first; seed < first + 100; ++seed)
                    Conversion(seed).explore(true);
            };
            EXPECT_THROW(hunt(), std::runtime_error) << site.file << ":" << site.line;
        }
    }
}

}  // namespace
}  // namespace pecos::explorer
