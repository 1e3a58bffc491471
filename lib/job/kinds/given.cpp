// SPDX-License-Identifier: MIT
// Descriptors that pecos was started with. The job gets those of whoever resumes it.
//
// A resumer may have a file or /dev/null where the first run had a terminal. The job then has
// that, and the next resumer who has a terminal gets it back.
#include <sys/stat.h>

#include "job/kinds/kind.hpp"

namespace pecos::job {
namespace {

/// On an open file that stands for that descriptor of pecos's.
struct GivenAs {
    static constexpr std::string_view tag = "given";
    int number = 0;

    auto fields() { return std::tie(number); }
};

class GivenKind final : public StateKind {
    bool describe_file(Census&, const SeenFile& seen, OpenFile& open) override {
        if (open.kind == OpenFile::Kind::outside)
            return true;
        std::optional<int> number;
        for (const auto& [given, file] : stand_ins_) {
            if (leads_to(file.get(), seen.status) && (!number || given == seen.number) &&
                compare_open_files(::getpid(), file.get(), ::getpid(), seen.file.get()) == 0)
                number = given;
        }
        if (number)
            open.records.put(GivenAs{*number});
        return false;
    }

    void prepare(JobState& job, const Summary&, Needs&) override {
        for (OpenFile& file : job.open_files) {
            const auto given = file.records.find<GivenAs>();
            if (!given || ::fcntl(given->number, F_GETFD) != 0 ||
                (file.kind == OpenFile::Kind::file && ::isatty(given->number) == 0))
                continue;
            const int access = file.flags & O_ACCMODE;
            file = {};
            std::tie(file.kind, file.flags, file.index) =
                std::tuple(OpenFile::Kind::outside, access, given->number);
        }
    }

    void make_files(Resume& resume) override {
        resume.make_each(OpenFile::Kind::outside, [&](const OpenFile& file) {
            const auto number = static_cast<int>(file.index);
            if (::fcntl(number, F_GETFD) == 0)
                return duplicate_of(number, "an inherited descriptor");
            resume.say(fmt::format("the job was given descriptor {}, and now finds /dev/null there",
                                   number));
            return FileDescriptor::open("/dev/null", O_RDWR);
        });
    }

    void take_over(Resume& resume) override {
        for (std::size_t i = 0; i < resume.job.open_files.size(); ++i) {
            const OpenFile& file = resume.job.open_files[i];
            const auto given = file.kind == OpenFile::Kind::outside
                                   ? GivenAs{static_cast<int>(file.index)}
                                   : file.records.find<GivenAs>();
            if (!given)
                continue;
            // A pipe or terminal is known by its inode, and must close when the job closes it.
            const FileDescriptor& made = resume.files.at(i);
            if (const mode_t mode = made.status().st_mode;
                S_ISREG(mode) || (S_ISCHR(mode) && ::isatty(made.get()) == 0))
                stand_ins_.emplace_back(given->number, made.duplicate());
        }
    }

    std::vector<std::pair<int, FileDescriptor>> stand_ins_;
};

}  // namespace

KindPointer make_given_kind(Surroundings& /*surroundings*/) {
    return std::make_unique<GivenKind>();
}

}  // namespace pecos::job
