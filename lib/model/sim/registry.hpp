// SPDX-License-Identifier: MIT
#pragma once

#include <algorithm>
#include <string>
#include <vector>

#include "support/fail.hpp"
#include "support/text.hpp"

namespace pecos::sim {

/// A base for constants that list themselves, so that adding one touches no other file.
template <typename Item>
class Registered {
public:
    Registered(const Registered&) = delete;

    /// In order of name.
    static const std::vector<const Item*>& all() { return items(); }

    /// Letter case does not matter. `kind` is the word for an item in the error.
    static const Item& named(std::string_view name, std::string_view kind) {
        const std::string wanted = lower_case(trim(name));
        const std::string group = wanted.substr(0, wanted.find('.') + 1);
        std::string names;
        for (const Item* item : all()) {
            if (item->name == wanted)
                return *item;
            if (item->name.starts_with(group))
                names += (names.empty() ? "; there are: " : ", ") + item->name;
        }
        fail(ErrorKind::invalid, "no {} is called {}{}", kind, quote(name),
             names.empty() || names.size() > 400 ? "; see pecos sim --list" : names);
    }

    std::string name;
    std::string help;

protected:
    Registered(std::string name, std::string help) : name(std::move(name)), help(std::move(help)) {}

    /// The item's constructor calls this last.
    static void enlist(const Item* item) {
        const auto before = [&](const Item* other) { return other->name < item->name; };
        items().insert(std::partition_point(items().begin(), items().end(), before), item);
    }

private:
    static std::vector<const Item*>& items() {
        static std::vector<const Item*> list;
        return list;
    }
};

}  // namespace pecos::sim
