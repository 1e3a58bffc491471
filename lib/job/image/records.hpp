// SPDX-License-Identifier: MIT
#pragma once

#include <algorithm>

#include "job/image/codec.hpp"

namespace pecos::job {

/// What the kinds of state keep of a job, a process, a thread or an open file: at most one struct
/// of each type. Such a type has fields(), and a `tag` by which it is stored.
class Records {
public:
    template <HasFields Record>
    void put(const Record& record) {
        put(Record::tag, record);
    }
    template <HasFields Record>
    void put(std::string_view tag, const Record& record) {
        Encoder whole, essence(false);
        whole.put(record);
        essence.put(record);
        put(tag, Opaque{whole.take(), essence.take()});
    }
    void put(std::string_view tag, Opaque record) {
        std::erase_if(entries_, [&](const Entry& entry) { return entry.tag == tag; });
        entries_.push_back({std::string(tag), std::move(record)});
    }

    template <HasFields Record>
    [[nodiscard]] std::optional<Record> find() const {
        const auto entry = std::ranges::find(entries_, Record::tag, &Entry::tag);
        if (entry == entries_.end())
            return std::nullopt;
        Record record{};
        Decoder(entry->record.bytes).get(record);
        return record;
    }
    /// With its defaults, if there is none.
    template <HasFields Record>
    [[nodiscard]] Record get() const {
        return find<Record>().value_or(Record{});
    }

    auto fields() { return std::tie(entries_); }

private:
    struct Entry {
        std::string tag;
        Opaque record;

        auto fields() { return std::tie(tag, record); }
    };

    std::vector<Entry> entries_;
};

}  // namespace pecos::job
