// SPDX-License-Identifier: MIT
#pragma once

#include <sys/stat.h>
#include <array>
#include <cstddef>
#include <cstdint>
#include <span>
#include <string>
#include <string_view>
#include <utility>

namespace pecos {

/// While it lives, those of the numbers 0, 1 and 2 that are closed cannot be given out, and still
/// act as closed. Otherwise another thread's printf() could reach a file as it is being opened.
class StandardNumbersHeld {
public:
    StandardNumbersHeld();
    StandardNumbersHeld(const StandardNumbersHeld&) = delete;
    ~StandardNumbersHeld();

private:
    std::array<bool, 3> held_{};
};

/// Owns a descriptor, and knows a name for it to use in errors. Its number is never 0, 1 or 2,
/// which a program that has closed them may still write to.
class FileDescriptor {
public:
    FileDescriptor() = default;
    /// Adopts the result of a system call; a negative one throws for errno. The number may change.
    FileDescriptor(int fd, const std::string& name);
    FileDescriptor(FileDescriptor&& other) noexcept
        : fd_(std::exchange(other.fd_, -1)), name_(std::move(other.name_)) {}
    FileDescriptor& operator=(FileDescriptor&& other) noexcept;
    ~FileDescriptor() { close(); }

    /// open(2), always with O_CLOEXEC.
    static FileDescriptor open(const std::string& path, int flags, mode_t mode = 0600);

    [[nodiscard]] int get() const { return fd_; }
    [[nodiscard]] const std::string& name() const { return name_; }
    explicit operator bool() const { return fd_ >= 0; }
    void close() noexcept;
    /// Another descriptor of the same open file.
    [[nodiscard]] FileDescriptor duplicate() const;
    /// The same file opened anew, which shares neither locks nor an offset with this one.
    [[nodiscard]] FileDescriptor reopen(int flags) const;
    /// A path that leads to this file, even if it has no name.
    [[nodiscard]] std::string own_path() const;
    [[nodiscard]] struct stat status() const;

    /// Returns 0 only at the end of the file.
    std::size_t read_some(std::span<char> buffer) const;
    /// Throws if there is more than `limit`.
    [[nodiscard]] std::string read_to_end(std::size_t limit) const;
    void write_all(std::string_view text) const;

    /// Transfer the whole span, or throw.
    void read_at(std::uint64_t offset, std::span<std::byte> buffer) const;
    void write_at(std::uint64_t offset, std::span<const std::byte> bytes) const;

private:
    int fd_ = -1;
    std::string name_;
};

/// Of a pipe, the one for reading comes first.
using Ends = std::array<FileDescriptor, 2>;

/// All of these set O_CLOEXEC.
Ends make_pipe(int flags = 0, const std::string& name = "a pipe");
Ends make_socket_pair(int type, const std::string& name = "a socket");
/// Of a descriptor that no FileDescriptor owns.
FileDescriptor duplicate_of(int number, const std::string& name);

}  // namespace pecos
