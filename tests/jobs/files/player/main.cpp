// SPDX-License-Identifier: MIT
// file-player: seeded file operations from several processes, each checked against a model.
#include <sys/wait.h>
#include <unistd.h>
#include <algorithm>
#include <csignal>
#include <filesystem>

#include "tests/jobs/files/player/commons.hpp"
#include "tests/jobs/files/player/player.hpp"

namespace pecos::player {
namespace {

constexpr const char* usage =
    "usage: file-player play|trace FOLDER SEED STEPS [STOP-FILE]\n"
    "       file-player describe FOLDER\n"
    "       file-player moves\n"
    "trace also prints each change. WITHOUT=move,move leaves some moves out.\n";
constexpr unsigned players = 3;
constexpr std::size_t most_held = 3;
/// Unlike any status of pecos's own.
constexpr int wrong_files = 3;

struct Game {
    std::string folder;
    std::uint64_t seed, steps;
    bool traces;
    /// Once this exists, the game ends early.
    std::string stop_file;
};

std::vector<Move> all_moves() {
    std::vector<Move> all;
    for (const auto& some :
         {content_moves(), descriptor_moves(), mapping_moves(), name_moves(), metadata_moves()})
        all.insert(all.end(), some.begin(), some.end());
    return all;
}

/// Each move as often as it weighs. A seed drops some and favours others: in an even mix, what
/// pecos does for one kind of change could cover up what it fails to do for another.
std::vector<Move> deal(std::uint64_t seed) {
    const char* without = std::getenv("WITHOUT");
    const std::string unwanted = fmt::format(",{},", without != nullptr ? without : "");
    Random random(seed);
    std::vector<Move> deck;
    for (const Move& move : all_moves()) {
        const std::string name = move.name;
        const unsigned factor = random.among({0, 1, 1, 3});
        if (unwanted.find("," + name + ",") == std::string::npos)
            deck.insert(deck.end(),
                        move.weight * (name == "create" || name == "remove" ? 1 : factor), move);
    }
    return deck;
}

/// A resume gives the job the resumer's pipe, and so shows.
ino_t output_identity() {
    struct stat status {};
    must(::fstat(STDOUT_FILENO, &status), "fstat");
    return status.st_ino;
}

/// It compares inode numbers, and what a resume has had to make again has another.
void verify_within_one_life(Player& player) {
    for (;;) {
        const ino_t life = output_identity();
        try {
            return player.verify_all();
        } catch (const Error&) {
            if (output_identity() == life)
                throw;
        }
    }
}

void say(const std::string& line) {
    must_transfer(::write(STDOUT_FILENO, line.data(), line.size()), line.size(), "printing");
}

/// Returns how many it has played.
std::uint64_t play_steps(const Game& game, unsigned seat, Commons& commons, std::string& doing) {
    const std::vector<Move> deck = deal(game.seed);
    Player player(fmt::format("{}/{}", game.folder, seat), Random(game.seed + 1).next() + seat);
    if (game.traces)
        player.trace = [&](const std::string& what) { say(doing + ": " + what + "\n"); };
    ino_t output = output_identity();
    std::uint64_t steps = game.steps;
    for (std::uint64_t step = 0; step < steps; ++step) {
        const auto begin = [&](const char* what) {
            doing = fmt::format("player {}, step {}, {}", seat, step, what);
        };
        const ino_t now = output_identity();
        if (const bool resumed = std::exchange(output, now) != now; resumed || step % 200 == 0) {
            begin(resumed ? "reading back after a resume" : "reading back");
            say(doing + "\n");
            verify_within_one_life(player);
        }
        const Move move = player.is_over_budget() && player.random.one_in(20)
                              ? Move{"shrink", 0, shrink_largest}
                              : deck[player.random.below(deck.size())];
        begin(move.name);
        move.play(player);
        player.verify_touched();
        if (player.held.size() > most_held || (!player.held.empty() && player.random.one_in(40)))
            player.held.erase(player.held.begin());
        begin("on the common files");
        if (player.random.one_in(10))
            commons.race(player.random);
        if (step % 32 == 31 &&
            commons.take_turn(player.random, ::access(game.stop_file.c_str(), F_OK) == 0))
            steps = step + 1;
    }
    doing = fmt::format("player {}, at the end", seat);
    unmap_all(player);
    // So that any user can describe the tree, or play on in it.
    for (const Entry& entry : player.entries())
        player.allow(entry.node, S_IRUSR);
    player.verify_all();
    commons.leave();
    return steps;
}

int play_seat(const Game& game, unsigned seat, Commons& commons) {
    std::string doing = "starting";
    try {
        commons.sit_down(seat);
        const std::uint64_t steps = play_steps(game, seat, commons, doing);
        if (seat == 0)
            say(fmt::format("ended after {}\n", steps));
        return 0;
    } catch (const std::exception& error) {
        fmt::print(stderr, "file-player: seed {}, {}: {}\n", game.seed, doing, error.what());
        return wrong_files;
    }
}

int play(const Game& game) {
    ::umask(022);
    ::signal(SIGPIPE, SIG_IGN);
    for (unsigned seat = 0; seat < players; ++seat)
        std::filesystem::create_directories(fmt::format("{}/{}", game.folder, seat));
    std::optional<Commons> commons(std::in_place, game.folder, players);
    for (unsigned seat = 1; seat < players; ++seat) {
        if (must(::fork(), "fork") == 0)
            ::_exit(play_seat(game, seat, *commons));
    }
    int result = play_seat(game, 0, *commons);
    // Whoever waits for a turn must learn that none will come.
    commons.reset();
    for (int status = 0; ::wait(&status) > 0;) {
        if (WIFSIGNALED(status))
            fmt::print(stderr, "file-player: a player died of signal {}\n", WTERMSIG(status));
        result = status == 0 ? result : wrong_files;
    }
    return result;
}

int run(const std::vector<std::string>& words) {
    if ((words.size() == 4 || words.size() == 5) && (words[0] == "play" || words[0] == "trace"))
        return play({std::filesystem::absolute(words[1]), std::stoull(words[2]),
                     std::stoull(words[3]), words[0] == "trace",
                     words.size() == 5 ? words[4] : ""});
    if (words.size() == 2 && words[0] == "describe") {
        fmt::print("{}", describe(words[1]));
    } else if (words.size() == 1 && words[0] == "moves") {
        for (const Move& move : all_moves())
            fmt::print("{}\n", move.name);
    } else {
        fmt::print(stderr, usage);
        return 2;
    }
    return 0;
}

}  // namespace
}  // namespace pecos::player

int main(int argc, char** argv) {
    return pecos::run_main("file-player", [&] {
        return pecos::player::run({argv + 1, argv + argc});
    });
}
