// SPDX-License-Identifier: MIT
#include "model/sim/machine/medium.hpp"

#include <algorithm>

namespace pecos::sim {

Medium::Ticket Medium::write(Address address, Bytes bytes, Time start, Time done) {
    const Ticket ticket = first_ticket_ + in_flight_.size();
    for (std::size_t offset = 0; history_ && offset < bytes.size();) {
        const Address at = address + offset;
        const std::size_t size = std::min(bytes.size() - offset, line_size - at % line_size);
        in_flight_.push_back({at, size, start, done, contents_.read_line(at)});
        offset += size;
    }
    contents_.write(address, bytes);
    return ticket;
}

void Medium::schedule(Ticket ticket, Time start, Time done) {
    if (!history_)
        return;
    InFlight& write = in_flight_[ticket - first_ticket_];
    write.start = start;
    write.done = done;
}

void Medium::discard(Address address, std::uint64_t size, Time when) {
    garbage_.push_back({address, size, when});
}

void Medium::advance(Time now) {
    for (; !in_flight_.empty() && in_flight_.front().done <= now; ++first_ticket_)
        in_flight_.pop_front();
    for (; !garbage_.empty() && garbage_.front().when <= now; garbage_.pop_front())
        contents_.discard(garbage_.front().address, garbage_.front().size);
}

Nvm Medium::image_at(Time cut, Random& random) const {
    Nvm image = contents_;
    for (std::size_t newer = 0; newer < in_flight_.size(); ++newer) {
        const InFlight& write = in_flight_.rbegin()[newer];
        if (write.done <= cut)
            continue;
        const std::uint64_t kept_words = write.start < cut ? random.next() : 0;
        LineData& line = image.writable_line(write.address);
        const std::size_t first = write.address % line_size;
        for (std::size_t i = first; i < first + write.size; ++i)
            if ((kept_words >> (i / 8) & 1) == 0)
                line[i] = write.old[i];
    }
    return image;
}

}  // namespace pecos::sim
