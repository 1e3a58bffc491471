// SPDX-License-Identifier: MIT
#include "tests/jobs/files/player/commons.hpp"

#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>
#include <algorithm>
#include <cstdio>

#include "tests/jobs/files/player/tree.hpp"

namespace pecos::player {
namespace {

/// A whole token must fit into a pipe.
constexpr std::size_t board_size = 10'000, longest_log = 5000;
/// Less than a block, so that the players' lanes share blocks.
constexpr std::size_t lane_size = 1500;

std::string read_path(const std::string& path) {
    return read_whole(FileDescriptor::open(path, O_RDONLY).get());
}

}  // namespace

Commons::Commons(const std::string& folder, unsigned players) : folder_(folder) {
    const auto open = [&](const char* name, int flags) {
        return FileDescriptor::open(folder + name, O_RDWR | O_CREAT | flags, 0644);
    };
    board_ = open("/board", 0);
    log_ = open("/log", O_APPEND);
    tally_ = open("/tally", O_APPEND);
    lanes_ = open("/lanes", 0);
    must(::ftruncate(board_.get(), board_size), "ftruncate");
    must(::ftruncate(lanes_.get(), players * lane_size), "ftruncate");
    void* memory = ::mmap(nullptr, board_size, PROT_READ | PROT_WRITE, MAP_SHARED, board_.get(), 0);
    if (memory == MAP_FAILED)
        fail_errno("mmap failed");
    mapped_board_ = static_cast<char*>(memory);
    for (unsigned seat = 0; seat < players; ++seat)
        ring_.push_back(make_pipe());
    send({read_whole(board_.get()), read_whole(log_.get()), read_whole(open("/note", 0).get())},
         ring_[0][1]);
}

void Commons::sit_down(unsigned seat) {
    seat_ = seat;
    from_last_ = std::move(ring_[seat][0]);
    to_next_ = std::move(ring_[(seat + 1) % ring_.size()][1]);
    ring_.clear();
    lane_ = read_whole(lanes_.get()).substr(seat * lane_size, lane_size);
    has_flag_ = ::access(fmt::format("{}/flag-{}", folder_, seat).c_str(), F_OK) == 0;
}

void Commons::race(Random& random) {
    tally_.write_all(std::string(1 + random.below(20), '|'));

    verify_bytes(lane_, read_whole(lanes_.get()).substr(seat_ * lane_size, lane_size),
                 "its lane of " + lanes_.name());
    const std::size_t at = random.below(lane_size);
    const std::string bytes = random.bytes(random.up_to(lane_size - at));
    lanes_.write_at(seat_ * lane_size + at, std::as_bytes(std::span(bytes)));
    lane_.replace(at, bytes.size(), bytes);

    const std::string flag = fmt::format("{}/flag-{}", folder_, seat_);
    if (std::exchange(has_flag_, !has_flag_))
        must(::unlink(flag.c_str()), "removing its flag");
    else
        must(::link(tally_.name().c_str(), flag.c_str()), "linking its flag");
}

bool Commons::take_turn(Random& random, bool ends_game) {
    Token token = receive();
    verify(token);
    for (std::size_t changes = 1 + random.below(3); changes > 0; --changes)
        change(token, random);
    token.is_last = token.is_last || (seat_ == 0 && ends_game);
    send(token, to_next_);
    return token.is_last;
}

void Commons::leave() {
    if (seat_ == 0)
        verify(receive());
}

Commons::Token Commons::receive() {
    const auto fill = [&](std::span<char> buffer) {
        while (!buffer.empty()) {
            const std::size_t size = from_last_.read_some(buffer);
            if (size == 0)
                fail(ErrorKind::failed, "another player has given up");
            buffer = buffer.subspan(size);
        }
    };
    std::array<std::size_t, 5> header{};
    fill({reinterpret_cast<char*>(header.data()), sizeof(header)});
    Token token{std::string(header[0], 0), std::string(header[1], 0), std::string(header[2], 0),
                header[3], header[4] != 0};
    for (std::string* text : {&token.board, &token.log, &token.note})
        fill(*text);
    return token;
}

void Commons::send(const Token& token, const FileDescriptor& to) {
    const std::array<std::size_t, 5> header{token.board.size(), token.log.size(), token.note.size(),
                                            token.offset, token.is_last};
    to.write_all(std::string(reinterpret_cast<const char*>(header.data()), sizeof(header)) +
                 token.board + token.log + token.note);
}

void Commons::verify(const Token& token) const {
    verify_bytes(token.board, read_path(board_.name()), board_.name());
    verify_bytes(token.board, {mapped_board_, board_size}, "a mapping of " + board_.name());
    verify_bytes(token.log, read_path(log_.name()), log_.name());
    verify_bytes(token.note, read_path(folder_ + "/note"), folder_ + "/note");
}

void Commons::change(Token& token, Random& random) {
    const std::string bytes = random.bytes(1 + random.below(1000));
    const std::size_t anywhere = random.below(board_size - bytes.size());
    switch (random.below(4)) {
        case 0:
            // At the offset that the last player left.
            if (token.offset + bytes.size() > board_size)
                token.offset = must(::lseek(board_.get(), anywhere, SEEK_SET), "lseek");
            board_.write_all(bytes);
            token.board.replace(token.offset, bytes.size(), bytes);
            token.offset += bytes.size();
            break;
        case 1:
            std::ranges::copy(bytes, mapped_board_ + anywhere);
            token.board.replace(anywhere, bytes.size(), bytes);
            break;
        case 2:
            if (token.log.size() > longest_log) {
                token.log.resize(random.below(100));
                must(::ftruncate(log_.get(), token.log.size()), "ftruncate");
            }
            log_.write_all(bytes);
            token.log += bytes;
            break;
        default:
            const std::string draft = folder_ + "/draft";
            FileDescriptor::open(draft, O_WRONLY | O_CREAT | O_EXCL).write_all(bytes);
            must(::rename(draft.c_str(), (folder_ + "/note").c_str()), "rename");
            token.note = bytes;
    }
}

}  // namespace pecos::player
