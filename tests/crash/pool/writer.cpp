// SPDX-License-Identifier: MIT
#include "tests/crash/pool/writer.hpp"

#include "pool/epoch_writer.hpp"
#include "tests/support/sample_pool.hpp"

namespace pecos::explorer {
namespace {

/// What both engines' programs have: their own copy of what they wrote.
class Program : public Writer {
protected:
    explicit Program(const Setting& setting)
        : at_(setting),
          known_(setting.reference.regions.at(setting.region.name)),
          memory_(known_.epochs.rbegin()->second) {
        memory_.resize(at_.region.descriptor.size);
    }

    void refresh() override { memory_.resize(at_.region.descriptor.size); }

    /// Mostly a few bytes, so that every image can be built; often near the start, so that epochs
    /// overwrite one another.
    std::pair<std::uint64_t, std::string> draw_write(Dice& dice) const {
        const std::size_t length = 1 + dice() % (dice() % 6 == 0 ? memory_.size() : 100);
        const std::size_t room = memory_.size() - length + 1;
        const std::size_t offset =
            dice() % (dice() % 2 == 0 ? std::min<std::size_t>(room, 300) : room);
        return {offset, dice() % 8 == 0 ? std::string(length, '\0') : random_bytes(dice, length)};
    }

    template <typename Persist>
    void promise_epoch(std::uint64_t epoch, const Persist& persist) {
        Version after = known_.allowed[0];
        after.epoch = std::max(after.epoch, epoch);
        promise(known_, after, persist);
    }

    Setting at_;
    Reference::Region& known_;
    std::string memory_;
};

class DirectProgram final : public Program {
public:
    DirectProgram(const Setting& setting, std::uint32_t page_shift)
        : Program(setting), engine_(at_.pool, at_.region, page_shift) {}

    void refresh() override {
        Program::refresh();
        engine_.refresh();
    }

    void act(Action action, Dice& dice) override {
        core().log.now_ns = at_.clock;
        const std::uint64_t target = committed() - std::min<std::uint64_t>(dice() % 4, committed());
        if (action == Action::write)
            write(dice);
        else if (action == Action::cut)
            cut();
        else if (action == Action::scan)
            pecos_direct_scan(&core(), target, dice() % 4);
        else if (action == Action::persist)
            persist(target);
        else if (action == Action::undo_epoch)
            undo_epoch();
        else if (action == Action::add_log)
            add_log(1 + dice() % 2);
        else if (action == Action::free_log)
            free_log();
        else if (pecos_can_shed(&core().log, &core().epochs))
            engine_.check(pecos_direct_shed(&core()));
    }

private:
    pecos_direct& core() { return engine_.core; }
    std::uint64_t committed() { return pecos_direct_committed(&core()); }

    void cut() {
        known_.epochs[core().epochs.executing] = memory_;
        engine_.cut();
    }

    void persist(std::uint64_t epoch) {
        promise_epoch(epoch, [&] { engine_.persist(epoch); });
    }

    /// Seeks room in the module's order.
    void write(Dice& dice) {
        const auto [offset, bytes] = draw_write(dice);
        while (!engine_.write(offset, bytes)) {
            if (pecos_can_shed(&core().log, &core().epochs))
                engine_.check(pecos_direct_shed(&core()));
            else if (committed() > core().epochs.state.persisted)
                persist(committed());
            else if (pecos_direct_is_dirty(&core()))
                cut();
            else
                add_log(1);
        }
        memory_.replace(offset, bytes.size(), bytes);
    }

    void undo_epoch() {
        for (const pecos_log_chunk* chunk = core().log.oldest; chunk != nullptr;
             chunk = chunk->next)
            engine_.check(pecos_direct_undo_chunk(&core(), chunk));
        memory_ = known_.epochs.at(committed());
        Program::refresh();
    }

    // The daemon's fences are not the module's, so each of these must be durable by itself.
    void add_log(std::uint32_t count) {
        at_.reference.owners.clear();
        const auto chunks = at_.pool.add_log_chunks(at_.region.slot, count);
        for (const pool::Chunk chunk : chunks)
            at_.reference.owners[chunk] = pecos_owner(raw(at_.region.slot), PECOS_OWNER_LOG);
        engine_.supply(chunks);
    }

    void free_log() {
        if (core().log.spare_chunks == 0 || core().log.live_chunks + core().log.spare_chunks == 1)
            return;
        const pool::Chunk chunk{
            pecos_log_chunk_index(&core().place, pecos_log_take_spare(&core().log))};
        at_.pool.free_log_chunks(at_.region.slot, {&chunk, 1});
        at_.reference.owners[chunk] = PECOS_OWNER_FREE;
    }

    test::DirectEngine engine_;
};

class BufferedProgram final : public Program {
public:
    BufferedProgram(const Setting& setting, bool wants_checksums)
        : Program(setting), writer_(at_.pool, at_.region.slot) {
        if (wants_checksums)
            writer_.start_checksums();
    }

    void act(Action action, Dice& dice) override {
        if (action == Action::write) {
            const auto [offset, bytes] = draw_write(dice);
            memory_.replace(offset, bytes.size(), bytes);
            for (std::uint64_t page = offset / PECOS_PAGE_SIZE;
                 page * PECOS_PAGE_SIZE < offset + bytes.size(); ++page)
                written_.insert(page * PECOS_PAGE_SIZE);
        } else if (action == Action::cut) {
            write_out(dice);
        } else if (action == Action::scan || action == Action::persist) {
            writer_.cover((1 + dice() % 6) * PECOS_PAGE_SIZE);
        } else if (action == Action::shed && dice() % 4 == 0) {
            at_.pool.drop_checksums(at_.region.slot);
        } else if (action == Action::add_log) {
            writer_.start_checksums();
        } else if (action == Action::free_log) {
            writer_.free_idle_log();
        }
    }

private:
    void write_out(Dice& dice) {
        const std::uint64_t epoch = raw(writer_.persisted()) + 1;
        known_.epochs[epoch] = memory_;
        std::vector<pool::EpochWriter::Page> pages;
        for (const std::uint64_t offset : std::exchange(written_, {}))
            pages.push_back({offset, reinterpret_cast<const std::byte*>(&memory_[offset])});

        // In two parts, as an epoch that is larger than the buffer goes.
        const std::size_t first_part = dice() % (pages.size() + 1);
        writer_.write(std::span(pages).first(first_part), at_.clock);
        writer_.write(std::span(pages).subspan(first_part), at_.clock);
        promise_epoch(epoch, [&] { writer_.persist(at_.clock, dice() % 8 == 0); });
    }

    pool::EpochWriter writer_;
    std::set<std::uint64_t> written_;
};

}  // namespace

std::string random_bytes(Dice& dice, std::size_t length) {
    std::string bytes(length, '\0');
    for (char& byte : bytes)
        byte = static_cast<char>(dice());
    return bytes;
}

std::unique_ptr<Writer> Writer::attach(Engine engine, const Setting& setting, Dice& dice) {
    if (engine == Engine::buffered)
        return std::make_unique<BufferedProgram>(setting, dice() % 4 != 0);
    // Small pages leave few lines pending, and so let every image be built.
    constexpr std::array<std::uint32_t, 4> page_shifts{6, 7, 9, 12};
    return std::make_unique<DirectProgram>(setting, page_shifts[dice() % page_shifts.size()]);
}

}  // namespace pecos::explorer
