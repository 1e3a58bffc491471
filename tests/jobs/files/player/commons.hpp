// SPDX-License-Identifier: MIT
#pragma once

#include <vector>

#include "support/file_descriptor.hpp"
#include "tests/jobs/random.hpp"

namespace pecos::player {

/// The files that all players use, through descriptors and a mapping that they inherit.
class Commons {
public:
    /// Before the players are forked.
    Commons(const std::string& folder, unsigned players);
    /// In each, afterwards.
    void sit_down(unsigned seat);

    /// Changes that give the same result in whichever order the players make them.
    void race(Random& random);
    /// Waits for the turn, checks what the last player left, changes it, and passes the turn on.
    /// Returns whether that was the last turn of all, as the first player may decide.
    bool take_turn(Random& random, bool ends_game);
    /// The first player waits until the last has had its last turn.
    void leave();

private:
    /// What the files should be. It travels with the turn.
    struct Token {
        std::string board, log, note;
        std::size_t offset = 0;
        bool is_last = false;
    };

    Token receive();
    static void send(const Token& token, const FileDescriptor& to);
    void verify(const Token& token) const;
    void change(Token& token, Random& random);

    std::string folder_;
    unsigned seat_ = 0;
    FileDescriptor board_, log_, tally_, lanes_;
    char* mapped_board_ = nullptr;
    std::vector<Ends> ring_;
    FileDescriptor from_last_, to_next_;
    std::string lane_;
    bool has_flag_ = false;
};

}  // namespace pecos::player
