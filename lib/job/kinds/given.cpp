// SPDX-License-Identifier: MIT
// Descriptors that pecos was started with. The job gets those of whoever resumes it.
#include "job/kinds/kind.hpp"

namespace pecos::job {
namespace {

class GivenKind final : public StateKind {
    bool describe_file(Census&, const SeenFile&, OpenFile& open) override {
        return open.kind == OpenFile::Kind::outside;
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
};

}  // namespace

KindPointer make_given_kind(Surroundings& /*surroundings*/) {
    return std::make_unique<GivenKind>();
}

}  // namespace pecos::job
