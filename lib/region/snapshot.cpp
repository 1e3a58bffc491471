// SPDX-License-Identifier: MIT
// Home changes under a reader, and a mapping gives no chance to lay the log over a page first. So a
// snapshot is read out as an export is, into a nameless file that is mapped where the region was.
#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>
#include <filesystem>

#include "region/address_range.hpp"
#include "region/history.hpp"
#include "region/memory_watch.hpp"
#include "region/objects.hpp"
#include "support/fail.hpp"
#include "support/no_cancel.hpp"
#include "support/text.hpp"
#include "support/zeros.hpp"

namespace pecos {
namespace {

FileDescriptor file_for_copy(std::uint64_t size) {
    const StandardNumbersHeld held;
    if (size <= region::memory_limit() / 8)
        return {::memfd_create("pecos-snapshot", MFD_CLOEXEC), "a snapshot's memory"};
    const char* folder = std::getenv("TMPDIR");
    std::string path =
        fmt::format("{}/pecos-XXXXXX", folder != nullptr && *folder != '\0' ? folder : "/var/tmp");
    const int made = ::mkostemp(path.data(), O_CLOEXEC);
    FileDescriptor file(made, path);
    ::unlink(path.c_str());
    return file;
}

/// Pages of zeros stay holes.
FileDescriptor copy_epoch(region::EpochReader& reader) {
    FileDescriptor file = file_for_copy(reader.facts().size);
    if (::ftruncate(file.get(), reader.facts().size) != 0)
        fail_errno("cannot make room in {}", file.name());
    std::uint64_t offset = 0;
    read_epoch(reader, [&](std::span<const std::byte> piece) {
        for (std::size_t first = 0, end = 0; first < piece.size(); first = end + PECOS_PAGE_SIZE) {
            for (end = first; end < piece.size() && !is_zero(piece.subspan(end, PECOS_PAGE_SIZE));)
                end += PECOS_PAGE_SIZE;
            file.write_at(offset + first, piece.subspan(first, end - first));
        }
        offset += piece.size();
    });
    return file;
}

}  // namespace

class region::CopiedEpoch {
public:
    CopiedEpoch(std::string pool, std::string name)
        : pool_(std::move(pool)), name_(std::move(name)) {}

    [[nodiscard]] const Objects& objects() const { return view_->objects; }
    [[nodiscard]] Epoch epoch() const { return facts_.epoch; }

    bool refresh() {
        const NoCancel no_cancel;
        // Holding the pool would keep a writer from starting. It is the last resort, for a pool
        // whose recovery was interrupted.
        constexpr int attempts = 10;
        for (int attempt = 1;; ++attempt) {
            try {
                return take(*EpochReader::open(pool_, name_, UINT64_MAX,
                                               attempt == attempts ? EpochReader::Hold::idle_pool
                                                                   : EpochReader::Hold::nothing));
            } catch (const Error& error) {
                if (error.kind() != ErrorKind::busy || attempt == attempts)
                    throw;
            }
            std::this_thread::sleep_for(std::chrono::milliseconds(attempt));
        }
    }

private:
    struct View {
        View(std::byte* base, const std::string& name) : heap(base), objects(heap, name) {}

        Heap heap;
        Objects objects;
    };

    bool take(EpochReader& reader) {
        const EpochReader::Facts& facts = reader.facts();
        if (view_ && facts.epoch == facts_.epoch && facts.persisted_ns == facts_.persisted_ns)
            return false;
        const FileDescriptor copy = copy_epoch(reader);
        HeapHeader header{};
        copy.read_at(0, std::as_writable_bytes(std::span(&header, 1)));
        if (header.magic == decltype(header.magic){})
            fail(ErrorKind::not_found, "region {} has persisted nothing yet", quote(name_));
        check_heap_header(header, facts.size, name_);
        // Whatever is wrong with it is found before the old copy goes.
        const AddressRange trial = AddressRange::scratch(facts.size);
        map_copy(copy, trial.base(), facts.size);
        const View tried(trial.base(), name_);

        if (reinterpret_cast<std::uintptr_t>(addresses_.base()) != header.base ||
            !addresses_.extend(facts.size))
            addresses_ = AddressRange::reserve_again(header.base, facts.size, name_);
        map_copy(copy, addresses_.base(), facts.size);
        view_.emplace(addresses_.base(), name_);
        facts_ = facts;
        return true;
    }

    static void map_copy(const FileDescriptor& copy, std::byte* at, std::uint64_t size) {
        if (::mmap(at, size, PROT_READ, MAP_SHARED | MAP_FIXED, copy.get(), 0) == MAP_FAILED)
            fail_errno("cannot map {}", copy.name());
    }

    std::string pool_;
    std::string name_;
    EpochReader::Facts facts_;
    AddressRange addresses_;
    std::optional<View> view_;
};

Snapshot::Snapshot(std::unique_ptr<region::CopiedEpoch> copy) : copy_(std::move(copy)) {}
Snapshot::Snapshot(Snapshot&&) noexcept = default;
Snapshot& Snapshot::operator=(Snapshot&&) noexcept = default;
Snapshot::~Snapshot() = default;

Snapshot Snapshot::open(const std::string& pool, const std::string& region) {
    // The program may change its directory before it refreshes.
    std::error_code reported_by_opening;
    Snapshot snapshot(std::make_unique<region::CopiedEpoch>(
        std::filesystem::absolute(pool, reported_by_opening), region));
    snapshot.refresh();
    return snapshot;
}

region::CopiedEpoch& Snapshot::state() const {
    if (!copy_)
        fail(ErrorKind::invalid, "the snapshot has been moved from");
    return *copy_;
}

const void* Snapshot::object(std::string_view name, const ObjectType& type) const {
    const void* found = find(name, type);
    if (found == nullptr)
        fail(ErrorKind::not_found, "{} does not exist at epoch {}",
             state().objects().describe(name), epoch());
    return found;
}

const void* Snapshot::find(std::string_view name, const ObjectType& type) const {
    return state().objects().find(name, type);
}

std::uint32_t Snapshot::version_of(std::string_view name) const {
    return state().objects().version_of(name);
}

std::vector<std::string> Snapshot::names() const {
    return state().objects().names();
}

Epoch Snapshot::epoch() const {
    return state().epoch();
}

bool Snapshot::refresh() {
    return state().refresh();
}

}  // namespace pecos
