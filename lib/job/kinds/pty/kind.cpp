// SPDX-License-Identifier: MIT
// Pseudo-terminals: the job's own, and those of others, which it finds hung up after a resume.
#include <sys/ioctl.h>
#include <sys/mount.h>
#include <sys/syscall.h>
#include <sys/sysmacros.h>

#include "job/kinds/kind.hpp"
#include "job/kinds/pty/queues.hpp"
#include "job/trace/careful_open.hpp"
#include "support/text.hpp"

namespace pecos::job {
namespace {

constexpr unsigned terminals_major = 136;
constexpr std::size_t terminal_field = 7;

/// On the open file of a master.
struct Master {
    static constexpr std::string_view tag = "pty";
    int number = 0;
    /// A struct termios and a struct winsize.
    std::string modes, size;
    bool is_locked = false, sends_packets = false, is_exclusive = false;
    /// Its terminal has been open, and is no longer.
    bool is_deserted = false;
    std::uint32_t mode = 0, owner = 0, group = 0;
    /// Whose controlling terminal it is, and those in that session who have given it up.
    int session = 0, foreground = 0;
    std::vector<int> detached;
    TerminalQueues queues;

    auto fields() {
        return std::tie(number, modes, size, is_locked, sends_packets, is_exclusive, is_deserted,
                        mode, owner, group, session, foreground, detached, queues);
    }
};

/// On an open file of the other side.
struct TerminalSide {
    static constexpr std::string_view tag = "tty";
    /// The index of its master, if the job has that.
    std::optional<std::uint32_t> master;
    /// Otherwise its path, unless it had hung up already.
    std::string lost;

    auto fields() { return std::tie(master, lost); }
};

template <typename T>
std::optional<T> ask_terminal(const FileDescriptor& file, unsigned long request) {
    T answer{};
    return ::ioctl(file.get(), request, &answer) == 0 ? std::optional(answer) : std::nullopt;
}

FileDescriptor open_terminal_of(const FileDescriptor& master, int access = O_RDWR) {
    return {::ioctl(master.get(), TIOCGPTPEER, access | O_NOCTTY), "a pseudo-terminal"};
}

void set_flag(const FileDescriptor& master, unsigned long request, int on) {
    checked(::ioctl(master.get(), request, &on), "set up a pseudo-terminal");
}

FileDescriptor new_master(int root, const char* path) {
    FileDescriptor master(::openat(root, path, O_RDWR | O_NOCTTY | O_CLOEXEC), "/dev/ptmx");
    set_flag(master, TIOCSPTLCK, 0);
    return master;
}

/// The kernel gives the lowest number that is free. Empty if one of them is taken.
std::map<int, FileDescriptor> masters_numbered(const std::set<int>& numbers, int root,
                                               const char* path) {
    std::map<int, FileDescriptor> masters;
    while (masters.empty() || masters.rbegin()->first < *numbers.rbegin()) {
        FileDescriptor master = new_master(root, path);
        const int number = ask_terminal<int>(master, TIOCGPTN).value();
        masters[number] = std::move(master);
    }
    std::erase_if(masters, [&](const auto& master) { return !numbers.contains(master.first); });
    return masters.size() == numbers.size() ? std::move(masters) : decltype(masters)();
}

class PtyKind final : public StateKind {
    void begin_cut(Census&) override {
        masters_.clear();
        sides_.clear();
    }

    bool describe_file(Census&, const SeenFile& seen, OpenFile& open) override {
        if (!seen.is_open_as(S_IFCHR))
            return false;
        if (seen.status.st_rdev == makedev(5, 2)) {
            masters_.push_back(seen.index);
        } else if (major(seen.status.st_rdev) == terminals_major) {
            sides_.push_back(seen.index);
        } else {
            // /dev/tty may be one of these. If it is not, it is that of whoever resumes.
            if (seen.status.st_rdev == makedev(5, 0))
                sides_.push_back(seen.index);
            return false;
        }
        open.kind = OpenFile::Kind::recorded;
        return true;
    }

    /// Of a process whose id the terminal gives.
    static int group_id(const Census& census, std::optional<pid_t> machine_id, pid_t (*of)(pid_t),
                        int ProcessState::*member) {
        for (const ProcessState& process : census.job.processes) {
            if (of(census.processes.at(process.id).pid) == machine_id)
                return process.*member;
        }
        return 0;
    }

    /// `terminal` is empty if the job has none that can be read and written.
    static void read_queues(const FileDescriptor& master, FileDescriptor terminal, bool has_sides,
                            Master& record) {
        pollfd state{master.get(), POLLIN | POLLPRI, 0};
        ::poll(&state, 1, 0);
        record.is_deserted = (state.revents & POLLHUP) != 0;
        if ((state.revents & POLLPRI) != 0)
            postpone("a notice waits in one of its pseudo-terminals");
        // Opening a terminal that no one has opened yet would leave it deserted.
        if (!terminal && !has_sides && !record.is_deserted && (state.revents & POLLIN) == 0)
            return;
        if (!terminal && !has_sides && !record.is_deserted)
            postpone("it has written to a pseudo-terminal that no one has opened");
        if (record.is_locked)
            set_flag(master, TIOCSPTLCK, 0);
        if (!terminal)
            terminal = open_terminal_of(master);
        if (record.is_locked)
            set_flag(master, TIOCSPTLCK, 1);
        set_flag(master, TIOCPKT, 0);
        try {
            record.queues = take_queues(master, terminal);
            put_queues(master, terminal, record.queues);
        } catch (const Error&) {
            set_flag(master, TIOCPKT, record.sends_packets);
            throw;
        }
        set_flag(master, TIOCPKT, record.sends_packets);
    }

    void describe_master(Census& census, std::uint32_t index) {
        const FileDescriptor master = census.seen[index].borrow();
        Master record;
        record.number = ask_terminal<int>(master, TIOCGPTN).value();
        termios modes{};
        checked(::tcgetattr(master.get(), &modes), "read the modes of a terminal");
        record.modes = bytes_of(modes);
        record.size = bytes_of(ask_terminal<winsize>(master, TIOCGWINSZ).value());
        record.is_locked = ask_terminal<int>(master, TIOCGPTLCK) != 0;
        record.sends_packets = ask_terminal<int>(master, TIOCGPKT) != 0;
        const struct stat node = open_terminal_of(master, O_PATH).status();
        std::tie(record.mode, record.owner, record.group) =
            std::tuple(node.st_mode & ALLPERMS, node.st_uid, node.st_gid);

        const std::optional<pid_t> session = ask_terminal<pid_t>(master, TIOCGSID);
        record.session = group_id(census, session, ::getsid, &ProcessState::session);
        record.foreground = group_id(census, ask_terminal<pid_t>(master, TIOCGPGRP), ::getpgid,
                                     &ProcessState::group);
        for (const ProcessState& process : census.job.processes) {
            if (record.session != 0 && process.session == record.session &&
                census.processes.at(process.id).stat.field(terminal_field) == 0)
                record.detached.push_back(process.id);
        }

        FileDescriptor terminal;
        const bool has_sides =
            0 != std::erase_if(sides_, [&](std::uint32_t side) {
                const SeenFile& seen = census.seen[side];
                FileDescriptor file = seen.borrow();
                // Numbers recur in other instances of /dev/pts, and sessions do not.
                if (major(seen.status.st_rdev) == terminals_major
                        ? !leads_to(file.get(), node)
                        : ask_terminal<unsigned>(file, TIOCGDEV) != node.st_rdev ||
                              census.id_of(seen.holder.pid(), "NSsid") != record.session ||
                              record.session == 0)
                    return false;
                if (::isatty(file.get()) == 0)
                    return false;
                OpenFile& open = census.job.open_files[side];
                std::tie(open.kind, open.path) = std::tuple(OpenFile::Kind::recorded, "");
                open.records.put(TerminalSide{index, {}});
                record.is_exclusive = ask_terminal<int>(file, TIOCGEXCL) != 0;
                if ((open.flags & O_ACCMODE) == O_RDWR)
                    terminal = std::move(file);
                return true;
            });
        read_queues(master, std::move(terminal), has_sides, record);
        census.job.open_files[index].records.put(record);
    }

    void finish_cut(Census& census) override {
        for (const std::uint32_t index : masters_)
            describe_master(census, index);
        for (const std::uint32_t index : sides_) {
            if (OpenFile& open = census.job.open_files[index];
                open.kind == OpenFile::Kind::recorded)
                open.records.put(TerminalSide{{},
                                              ::isatty(census.seen[index].borrow().get()) != 0
                                                  ? census.seen[index].target
                                                  : ""});
        }
    }

    /// With their numbers, since the job may have kept their names. If others have those by now, it
    /// gets a /dev/pts of its own.
    static std::map<int, FileDescriptor> make_masters(Resume& resume,
                                                      const std::set<int>& numbers) {
        if (auto masters = masters_numbered(numbers, resume.files.root(), "dev/ptmx");
            !masters.empty())
            return masters;
        Puppet& init = resume.puppets.at(init_pid);
        init.call("give it a /dev/pts of its own", SYS_mount, init.put("devpts"),
                  init.put("/dev/pts"), init.put("devpts"), MS_NOSUID | MS_NOEXEC,
                  init.put("newinstance,mode=0620,ptmxmode=0666"));
        return masters_numbered(numbers, resume.files.root(), "dev/pts/ptmx");
    }

    void make_files(Resume& resume) override {
        const std::vector<OpenFile>& files = resume.job.open_files;
        std::set<int> numbers;
        for (std::size_t i = 0; i < files.size(); ++i) {
            if (const auto master = files[i].records.find<Master>())
                numbers.insert((restored_[i] = *master).number);
        }
        const auto masters =
            numbers.empty() ? std::map<int, FileDescriptor>() : make_masters(resume, numbers);
        for (const auto& [index, record] : restored_) {
            const FileDescriptor& master = masters.at(record.number);
            const auto modes = from_bytes<termios>(record.modes);
            const auto size = from_bytes<winsize>(record.size);
            checked(::tcsetattr(master.get(), TCSANOW, &modes), "set the modes of a terminal");
            checked(::ioctl(master.get(), TIOCSWINSZ, &size), "set the size of a terminal");
            resume.files.place(index, master);
        }
        for (std::size_t i = 0; i < files.size(); ++i) {
            const auto side = files[i].records.find<TerminalSide>();
            if (!side)
                continue;
            const FileDescriptor master = side->master
                                              ? resume.files.at(*side->master).duplicate()
                                              : new_master(resume.files.root(), "dev/ptmx");
            const int access = files[i].flags & O_ACCMODE;
            resume.files.place(i, was_opened_by_name(files[i])
                                      ? open_terminal_of(master, O_PATH).reopen(access | O_NOCTTY)
                                      : open_terminal_of(master, access));
            if (!side->lost.empty())
                resume.say(fmt::format("the job had the terminal {} open, and finds it hung up",
                                       quote(side->lost)));
        }
    }

    void fill_files(Resume& resume) override {
        for (const auto& [index, record] : restored_) {
            const FileDescriptor& master = resume.files.at(index);
            const TerminalQueues& queues = record.queues;
            if (!record.is_deserted && record.session == 0 && !record.is_exclusive &&
                !queues.is_stopped && queues.lines.empty() && queues.typed.empty() &&
                queues.output.empty())
                continue;
            // It is open until its session has it.
            put_queues(master, terminals_[index] = open_terminal_of(master), queues);
        }
    }

    void restore_session(Resume& resume, int id) override {
        for (const auto& [index, record] : restored_) {
            if (record.session == id)
                resume.puppets.at(id).call("give a session its terminal", SYS_ioctl,
                                           terminals_.at(index).get(), TIOCSCTTY, 0);
        }
    }

    void begin_process(Resume& resume, const ProcessState& process) override {
        Puppet& main = resume.puppets.at(process.id);
        for (const auto& [index, record] : restored_) {
            if (record.session == process.id && record.foreground != 0)
                main.call("bring a group to the foreground", SYS_ioctl, terminals_.at(index).get(),
                          TIOCSPGRP, main.put_value(record.foreground));
            if (std::ranges::count(record.detached, process.id) != 0)
                main.try_call(SYS_ioctl, terminals_.at(index).get(), TIOCNOTTY);
        }
    }

    void take_over(Resume& resume) override {
        for (const auto& [index, record] : std::exchange(restored_, {})) {
            const FileDescriptor& master = resume.files.at(index);
            const FileDescriptor place = open_terminal_of(master, O_PATH);
            static_cast<void>(::chown(place.own_path().c_str(), record.owner, record.group));
            ::chmod(place.own_path().c_str(), record.mode);
            if (record.is_exclusive)
                ::ioctl(terminals_.at(index).get(), TIOCEXCL);
            set_flag(master, TIOCPKT, record.sends_packets);
            set_flag(master, TIOCSPTLCK, record.is_locked);
        }
        terminals_.clear();
    }

    /// Indices: of this cut, and of this resume.
    std::vector<std::uint32_t> masters_, sides_;
    std::map<std::uint32_t, Master> restored_;
    std::map<std::uint32_t, FileDescriptor> terminals_;
};

}  // namespace

KindPointer make_pty_kind(Surroundings& /*surroundings*/) {
    return std::make_unique<PtyKind>();
}

}  // namespace pecos::job
