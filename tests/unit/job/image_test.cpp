// SPDX-License-Identifier: MIT
#include "job/image/image.hpp"

#include <fcntl.h>
#include <sys/mman.h>
#include <atomic>
#include <mutex>
#include <random>
#include <thread>

#include "pool/pool_file.hpp"
#include "support/units.hpp"
#include "tests/support/child.hpp"
#include "tests/support/testing.hpp"

namespace pecos::job {
namespace {

using test::Fails;
using Pages = std::map<std::uint64_t, std::string>;

constexpr ObjectId some_object = Image::first_object;

/// With no undo log: what is written is there at once, unless a test keeps a copy.
class PlainVolume final : public Volume {
public:
    explicit PlainVolume(std::span<std::byte> memory) : bytes(memory) {}

    [[nodiscard]] std::uint64_t size() const override { return bytes.size(); }
    [[nodiscard]] bool is_on_disk() const override { return false; }
    void read(std::uint64_t offset, std::span<std::byte> into) override {
        std::memcpy(into.data(), &bytes[offset], into.size());
    }
    void grow(std::uint64_t /*size*/) override { fail(ErrorKind::no_space, "it is full"); }
    void write(std::span<const Page> pages) override {
        for (const Page& page : pages)
            std::memcpy(&bytes[page.offset], page.bytes, page_size);
    }
    void commit() override {}
    void roll_back() override {}
    void remove() override {}

    std::span<std::byte> bytes;
};

void put_pages(Image& image, const Pages& pages) {
    for (const auto& [offset, text] : pages) {
        const ImagePage page{some_object, false, offset,
                             reinterpret_cast<const std::byte*>(text.data())};
        image.put({&page, 1});
    }
}

Pages pages_in(const Image& image) {
    Pages pages;
    std::mutex mutex;
    image.read_pages(some_object, [&](std::uint64_t offset, std::span<const std::byte> bytes) {
        const std::lock_guard lock(mutex);
        for (std::size_t at = 0; at < bytes.size(); at += page_size)
            pages[offset + at].assign(reinterpret_cast<const char*>(&bytes[at]), page_size);
    });
    return pages;
}

/// What epoch `number` holds, which anyone can work out.
Pages pages_of_epoch(std::uint64_t number, std::uint64_t count) {
    Pages pages;
    for (std::uint64_t i = 0; i < count + number % 7 * count / 8; ++i)
        pages[(i * 3 + number % 2) * page_size].assign(page_size, static_cast<char>(number + i));
    return pages;
}

void store_epoch(Image& image, std::uint64_t number, std::uint64_t count) {
    image.drop(some_object, everything);
    put_pages(image, pages_of_epoch(number, count));
    image.set_state(std::to_string(number));
    Summary summary;
    summary.epoch = number;
    image.commit(summary);
}

bool holds_epoch(const Image& image, std::uint64_t at_least, std::uint64_t count) {
    const std::uint64_t number = image.summary().epoch;
    return number >= at_least && image.state() == std::to_string(number) &&
           pages_in(image) == pages_of_epoch(number, count);
}

std::span<std::byte> memory_that_outlives_children(std::size_t size) {
    return {static_cast<std::byte*>(
                ::mmap(nullptr, size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0)),
            size};
}

/// Kills writers of several jobs at random. Returns how often an image was not a whole epoch, as
/// new as the last that its writer had reported.
int broken_after_kills(int jobs, const std::function<std::unique_ptr<Volume>(int job)>& open) {
    constexpr std::uint64_t count = 300;
    std::mt19937_64 random(test::seed());
    auto* reported = reinterpret_cast<std::atomic<std::uint64_t>*>(
        memory_that_outlives_children(page_size).data());
    int broken = 0;
    for (int round = 0; round < 15 && broken == 0; ++round) {
        std::vector<std::unique_ptr<test::Child>> writers;
        for (int job = 0; job < jobs; ++job) {
            const std::uint64_t before = reported[job];
            writers.push_back(std::make_unique<test::Child>([&]() -> int {
                const auto volume = open(job);
                for (Image image(*volume);; reported[job] = image.summary().epoch)
                    store_epoch(image, image.summary().epoch + 1, count);
            }));
            EXPECT_TRUE(test::eventually([&] { return reported[job] > before; }));
        }
        for (const auto& writer : writers) {
            std::this_thread::sleep_for(std::chrono::microseconds(random() % 3000));
            EXPECT_EQ(writer->kill(), 128 + SIGKILL);
        }
        for (int job = 0; job < jobs; ++job) {
            try {
                broken += !holds_epoch(Image(*open(job)), reported[job], count);
            } catch (const Error&) {
                ++broken;
            }
        }
    }
    return broken;
}

TEST(JobImage, JobsThatGrowOnePoolComeBackWholeFromKills) {
    const test::ScratchFolder folder("/dev/shm");
    const std::string pool = folder.path("pool");
    pool::create_pool(pool, {.size = 8 * MiB});
    EXPECT_EQ(broken_after_kills(3,
                                 [&](int job) {
                                     return Volume::open(pool, "job" + std::to_string(job),
                                                         Volume::IfMissing::create);
                                 }),
              0);
    EXPECT_THAT(pool::PoolFile(pool, pool::Access::read_only)->notes(), testing::IsEmpty());
}

TEST(JobImage, ControlWithoutAnUndoLogIsTorn) {
    const std::span<std::byte> memory = memory_that_outlives_children(4 * MiB);
    EXPECT_GT(broken_after_kills(1, [&](int) { return std::make_unique<PlainVolume>(memory); }), 0);
}

TEST(JobImage, AFullPoolLeavesTheLastEpochAndRoomForTheJournal) {
    const test::ScratchFolder folder("/dev/shm");
    pool::create_pool(folder.path("pool"), {.size = 8 * MiB, .max_size = 8 * MiB});
    const auto volume = Volume::open(folder.path("pool"), "job", Volume::IfMissing::create);
    Image image(*volume);
    store_epoch(image, 7, 20);
    EXPECT_THAT([&] { store_epoch(image, 8, 3000); }, Fails("full"));
    image.roll_back();
    EXPECT_TRUE(holds_epoch(image, 7, 20));
    Summary amended = image.summary();
    amended.file_gap = "no room";
    image.commit(amended);
    EXPECT_EQ(Image(*volume).summary().file_gap, "no room");
}

TEST(JobImage, NoDamagedByteGoesUnnoticedOrChangesWhatIsRead) {
    std::vector<std::byte> memory(258 * page_size);
    PlainVolume volume(memory);
    Image written(volume);
    store_epoch(written, 7, 2);
    int refused = 0;
    const std::size_t used = 5 * page_size;
    for (std::size_t at = 0; at < used; ++at) {
        memory[at] ^= std::byte{0x10};
        try {
            ASSERT_TRUE(holds_epoch(Image(volume), 7, 2)) << "byte " << at;
        } catch (const Error& error) {
            ASSERT_EQ(error.kind(), ErrorKind::damaged) << error.what();
            ++refused;
        }
        memory[at] ^= std::byte{0x10};
    }
    // Only the entries of free slots have bytes that do not matter.
    EXPECT_GT(refused, 4 * page_size);
}

TEST(JobImage, PagesThatAreTheSameOrZerosCostNothing) {
    std::vector<std::byte> memory(258 * page_size);
    PlainVolume volume(memory);
    Image image(volume);
    store_epoch(image, 7, 5);
    put_pages(image, pages_of_epoch(7, 5));
    const std::array<std::byte, page_size> zeros{};
    const ImagePage untouched{some_object, true, 1 * GiB, zeros.data()};
    EXPECT_EQ(image.put({&untouched, 1}).size(), 1);
    EXPECT_FALSE(image.has_changes());
}

struct Earlier {
    int first = 0;
    auto fields() { return std::tie(first); }
};
struct Later {
    int first = 0, second = 9;
    auto fields() { return std::tie(first, second); }
};

template <typename Read, typename Written>
Read read_back(const Written& value) {
    Encoder encoder;
    encoder.put(value);
    const std::string bytes = encoder.take();
    Read read;
    Decoder(bytes).get(read);
    return read;
}

TEST(JobCodec, ReadsEarlierImagesAndRefusesLaterOnes) {
    const auto later = read_back<Later>(Earlier{-5});
    EXPECT_EQ(std::pair(later.first, later.second), std::pair(-5, 9));
    EXPECT_THAT([] { read_back<Earlier>(Later{}); }, Fails("later version"));
}

TEST(JobCodec, RefusesAnIndexThatLeadsNowhere) {
    JobState job;
    job.open_files.emplace_back().kind = OpenFile::Kind::pipe;
    EXPECT_THAT([&] { decode_state(encode_state(job)); }, Fails("damaged"));
    job.pipes.emplace_back();
    EXPECT_EQ(encode_state(decode_state(encode_state(job))), encode_state(job));
}

}  // namespace
}  // namespace pecos::job
