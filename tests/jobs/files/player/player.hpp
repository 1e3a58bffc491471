// SPDX-License-Identifier: MIT
// One process's part of the tree. A move changes the real files and the model alike, and draws
// only on the seed and the model, so that every run of a seed ends in the same tree.
#pragma once

#include <fcntl.h>
#include <functional>
#include <span>

#include "support/file_descriptor.hpp"
#include "support/units.hpp"
#include "tests/jobs/files/player/tree.hpp"
#include "tests/jobs/random.hpp"

namespace pecos::player {

inline constexpr std::size_t block = 4 * KiB;

/// What duplicates of a descriptor share.
struct OpenFile {
    NodePtr node;
    bool readable = false;
    bool appends = false;
    std::size_t offset = 0;
    /// Made by O_TMPFILE, and not yet given a name.
    bool linkable = false;
};

struct Handle {
    FileDescriptor descriptor;
    std::shared_ptr<OpenFile> open;

    [[nodiscard]] int fd() const { return descriptor.get(); }
    [[nodiscard]] Node& node() const { return *open->node; }
    void seek(std::size_t offset) const;
    /// Notes a write at `offset`, or else at the descriptor's own.
    void wrote(const std::string& bytes, std::optional<std::size_t> offset = {}) const;
};
using HandlePtr = std::shared_ptr<Handle>;

struct Mapping {
    NodePtr node;
    std::span<char> memory;
    std::size_t offset = 0;
    bool writable = false;

    /// The part that the file still reaches.
    [[nodiscard]] std::span<char> backed() const;
};

/// An open folder or FIFO, or a listening socket.
struct Held {
    FileDescriptor descriptor;
    NodePtr node;
};

/// The arguments that lead an *at call to a name.
struct Place {
    int at;
    std::string text;

    [[nodiscard]] const char* path() const { return text.c_str(); }
    /// Whether the calls that take only a path will do.
    [[nodiscard]] bool is_plain() const { return at == AT_FDCWD; }
};

class Player {
public:
    using Filter = std::function<bool(const Entry&)>;

    /// Takes the folder as it finds it.
    Player(const std::string& folder, std::uint64_t seed);

    /// Any name but the top's, unless `with_top`.
    std::optional<Entry> pick(const Filter& suits, bool with_top = false);
    std::optional<Entry> pick_file();
    Entry pick_folder();
    /// Nothing if the name that it drew is taken, or the tree is full.
    std::optional<Entry> pick_vacancy();
    [[nodiscard]] std::optional<Entry> find(const NodePtr& node) const;
    [[nodiscard]] std::vector<Entry> entries() const { return list_entries(root_); }
    [[nodiscard]] std::string absolute(const Entry& entry) const;
    /// Absolute, from the working folder, or from an open one.
    Place place(const Entry& entry);

    /// From a byte to a few MiB, and mostly small.
    std::size_t pick_length();
    /// In the file or at its end, and often on a block's edge.
    std::size_t pick_offset(const Node& node);
    [[nodiscard]] bool is_over_budget() const;

    /// Each comes before a change: one that leaves the mtime, and one that moves it.
    void announce(const NodePtr& node);
    void touch(const NodePtr& node);
    /// Gives the owner these permissions, if they are lacking.
    void allow(const NodePtr& node, mode_t bits);
    /// Comes before a change of that name.
    void prepare(const Entry& entry);

    static NodePtr make_node(mode_t mode);
    /// With O_CREAT it may be vacant.
    HandlePtr open(const Entry& entry, int flags);
    HandlePtr adopt(int fd, const NodePtr& node, int flags);
    /// Kept open or opened anew, and about to be changed. Null if there is no file.
    HandlePtr pick_writable();
    /// For later moves, in place of another if there are many.
    void keep(const HandlePtr& handle);

    /// What this move changed.
    void verify_touched();
    void verify_all();

    Random random;
    std::vector<HandlePtr> handles;
    std::vector<Mapping> mappings;
    std::vector<Held> held;
    NodePtr working_folder;
    /// Is told the path of all that is about to change.
    std::function<void(const std::string&)> trace;

private:
    void verify_open_things(const std::map<NodePtr, ino_t>& inodes);

    std::string top_;
    NodePtr root_;
    std::vector<NodePtr> touched_;
};

struct Move {
    const char* name;
    unsigned weight;
    void (*play)(Player&);
};

std::vector<Move> content_moves();
std::vector<Move> descriptor_moves();
std::vector<Move> mapping_moves();
std::vector<Move> name_moves();
std::vector<Move> metadata_moves();

/// By any of the calls that write, at the descriptor's offset or at `offset`.
void write_somehow(Player& player, const Handle& handle, const std::string& bytes,
                   std::optional<std::size_t> offset = {});
void shrink_largest(Player& player);
void unmap_all(Player& player);

}  // namespace pecos::player
