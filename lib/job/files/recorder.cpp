// SPDX-License-Identifier: MIT
// Names and attributes. old_bytes.cpp has the rest of the class.
#include "job/files/recorder.hpp"

#include "job/files/attributes.hpp"
#include "job/files/roster.hpp"
#include "support/text.hpp"

namespace pecos::job {
namespace {

constexpr std::size_t most_new_paths = 64;
/// What the job changes often, it has changed for the first time by then.
constexpr std::chrono::milliseconds aftermath_of_a_cut{100};

}  // namespace

bool Recorder::is_in_stash(const std::string& folder) {
    return is_passing_name(name_of(folder)) ||
           (log_.exists() && folder == path_in(log_.folder(), Stash::beside_log));
}

bool Recorder::find_name(Reached& at) {
    if (at.folder)
        return true;
    std::string path = path_of(at.file);
    if (const struct stat status = at.file.status(); path.empty() || is_in_stash(folder_of(path)))
        path = inventory_.written.name_of_inode(status.st_dev, status.st_ino);
    if (path.size() <= 1)
        return false;
    at.folder = FileDescriptor::open(folder_of(path), O_PATH | O_DIRECTORY);
    at.name = name_of(path);
    return true;
}

bool Recorder::is_last_made(const Look& file) const {
    struct stat made {};
    return !last_made_.empty() && ::lstat(last_made_.c_str(), &made) == 0 &&
           made.st_ino == file.status.st_ino && made.st_dev == file.status.st_dev;
}

const Recorder::Node* Recorder::recall(const Reached& at) const {
    const auto stamp = at.file && !at.folder ? quick_stamp_of(at.file) : std::nullopt;
    const auto known = stamp ? by_stamp_.find(*stamp) : by_stamp_.end();
    return known == by_stamp_.end() ? nullptr : known->second;
}

Recorder::Node* Recorder::node_at(Reached& at) {
    if (!at.file)
        return nullptr;
    const Look& look = at.look();
    if (const auto known = nodes_.find(look.id); known != nodes_.end()) {
        known->second.look = look;
        return &known->second;
    }
    const Keeping keeping = keeping_of(at.file.get(), look.status.st_dev);
    if (keeping == Keeping::none)
        return nullptr;
    Node node{look, false, keeping != Keeping::in_memory};
    // One without a name is in the image, or has been made since.
    if (look.status.st_nlink == 0 || (!at.folder && look.is_regular() && is_last_made(look))) {
        node.is_new = true;
    } else if (find_name(at)) {
        const Node* folder = node_of_folder(at);
        node.is_new =
            folder != nullptr && (folder->is_new || folder->changed_names.contains(at.name));
    } else if (stash_.kept().contains(look.id)) {
        node.is_placed = node.has_left = true;
    } else if (read_link(at.file.own_path()) != "/") {
        // As with a memfd on some kernels.
        node.is_new =
            keeping == Keeping::in_memory && read_link(at.file.own_path()).starts_with("/memfd:");
        if (!node.is_new)
            fail(ErrorKind::not_found, "it changed {}, whose other name is not known",
                 quote(read_link(at.file.own_path())));
    }
    Node* added = &nodes_.emplace(look.id, std::move(node)).first->second;
    by_stamp_[look.id.stamp] = added;
    return added;
}

Recorder::Node* Recorder::node_of_folder(Reached& at) {
    if (const auto known = nodes_.find(at.folder_look().id); known != nodes_.end()) {
        known->second.look = at.folder_look();
        return &known->second;
    }
    Reached above = at.above();
    return node_at(above);
}

Recorder::Node& Recorder::folder_at(Reached& at) {
    Node* folder = node_of_folder(at);
    if (folder == nullptr)
        fail(ErrorKind::unsupported, "it changed a file on a mount in /proc or /sys");
    if (folder->path.empty())
        folder->path = path_of(at.folder);
    return *folder;
}

std::string Recorder::path_at(Reached& at) {
    return find_name(at) ? path_in(folder_at(at).path, at.name) : "";
}

void Recorder::add(Node& node, const Record& record) {
    // An earlier segment may have left a listing.
    if (!std::exchange(has_records_, true))
        log_.add(record::Complete{});
    log_.add(record);
    if (node.is_durable)
        waiting_.insert(&node);
}

void Recorder::place(Reached& at, Node& node) {
    if (node.is_placed)
        return;
    Slot slot{{}, "/"};
    if (find_name(at)) {
        Node& folder = folder_at(at);
        Reached above = at.above();
        place(above, folder);
        slot = {folder.look.id, at.name};
    }
    add(node, record::Place{node.look.id, slot, node.look.status.st_mode & S_IFMT});
    // A folder on disk that only leads to a tmpfs need not be durable.
    if (node.look.is_folder())
        waiting_.erase(&node);
    node.is_placed = true;
}

void Recorder::note_to_sync(Reached& at, Node& node) {
    if (node.is_durable && node.look.status.st_nlink != 0 && !std::exchange(node.is_to_sync, true))
        to_sync_.add_place(at.file);
}

/// A sync for each new name would be slow, so a busy folder is listed once instead. After a power
/// cut, the job is then taken to have made whatever else is there and was born in time. That would
/// be wrong where others make files too, so a folder in which any have turned up gets its syncs.
void Recorder::list_if_busy(const FileDescriptor& folder, Node& node) {
    const double cost_ns = ns_per_listed_byte_ * node.look.size();
    if (node.changed_names.size() < 3 || node.waited.count() < cost_ns ||
        ::faccessat(folder.get(), ".", R_OK, AT_EACCESS) != 0)
        return;
    const Clock::time_point start = Clock::now();
    record::Listing listing{node.look.id, {}};
    const auto [expected, is_first] = expected_.try_emplace(node.look.id);
    node.is_listed = true;
    for (const std::string& name : names_in(folder)) {
        listing.names.push_back(hash_of_name(name));
        node.is_listed &=
            is_first || is_passing_name(name) || expected->second.contains(listing.names.back());
    }
    expected->second = {listing.names.begin(), listing.names.end()};
    for (const std::string& name : node.changed_names)
        expected->second.insert(hash_of_name(name));
    if (node.is_listed)
        add(node, listing);
    else
        node.waited = -std::chrono::hours(24);
    if (node.look.size() >= 64 * KiB)
        ns_per_listed_byte_ = 1.0 * (Clock::now() - start).count() / node.look.size();
}

void Recorder::before_naming(Reached& at, bool for_old) {
    Node* file = node_at(at);
    Node& folder = folder_at(at);
    if (is_in_stash(folder.path))
        fail(ErrorKind::denied, "it changed {}, where pecos keeps old files", quote(folder.path));
    const std::string path = path_in(folder.path, at.name);
    if (file == nullptr)
        on_new_path(path);
    last_made_.clear();
    if (folder.is_durable && new_paths_.size() < most_new_paths)
        new_paths_.insert(path);
    else if (folder.is_durable && !new_paths_.contains(path) &&
             !std::exchange(folder.is_filesystem_to_sync, true))
        to_sync_.add_filesystem(folder.path);
    if (folder.is_durable && !std::exchange(folder.is_to_sync, true))
        to_sync_.add_place(at.folder);
    if (const auto expected = expected_.find(folder.look.id); expected != expected_.end())
        expected->second.insert(hash_of_name(at.name));

    if (for_old && folder.is_durable)
        waiting_.insert(&folder);
    if ((!folder.is_new || for_old) && !folder.changed_names.contains(at.name))
        add_name(at, folder, file);
    if (file == nullptr && !for_old)
        last_made_ = path;
}

void Recorder::add_name(Reached& at, Node& folder, Node* file) {
    Reached above = at.above();
    place(above, folder);
    before_times(above, folder);
    const bool is_old = file != nullptr && !file->is_new;
    if (is_old) {
        place(at, *file);
        file->has_left = true;
    }
    const record::Name name{{folder.look.id, at.name},
                            is_old ? std::optional(file->look.id) : std::nullopt};
    const std::int64_t leased_for = read_clock(CLOCK_REALTIME).count() - leased_at_ns_;
    if (folder.is_listed && !is_old && leased_for >= 0 && leased_for < record::Lease::length_ns)
        log_.add(name);
    else
        add(folder, name);
    folder.changed_names.insert(at.name);
    if (!folder.is_listed && !folder.is_new && folder.is_durable && file == nullptr)
        list_if_busy(at.folder, folder);
}

void Recorder::before_moving(Reached& at, Node& node) {
    if (node.is_new)
        return;
    place(at, node);
    note_to_sync(at, node);
    // XFS counts the new ".." as a change.
    if (node.look.is_folder())
        before_times(at, node);
}

bool Recorder::must_keep(const Node& node) const {
    return !node.is_new && node.has_left && !node.has_recipe;
}

bool Recorder::is_on_roster(Reached& at, const Node& node) {
    const auto& roster = folder_at(at).roster;
    return waiting_.empty() && roster && roster->contains(at.name) &&
           roster->at(at.name) == node.look.id;
}

void Recorder::add_roster_if_busy(Reached& at, Node& folder) {
    const std::uint64_t size = folder.look.size();
    if (folder.roster || !folder.is_durable || !std::exchange(folder.has_lost_a_file, true) ||
        folder.waited.count() < ns_per_rostered_byte_ * size ||
        ::faccessat(at.folder.get(), ".", R_OK, AT_EACCESS) != 0)
        return;
    const Clock::time_point start = Clock::now();
    const record::Roster roster = take_roster(at.folder, folder.look, folder.changed_names);
    add(folder, roster);
    folder.roster.emplace();
    for (const auto& [name, file] : roster.entries)
        folder.roster->emplace(name, file);
    if (size >= 64 * KiB)
        ns_per_rostered_byte_ = 1.0 * (Clock::now() - start).count() / size;
}

void Recorder::keep(Reached& at, Node& node, bool is_on_roster) {
    const Look& look = node.look;
    const NameOrder order = name_order_of(at.folder);
    const bool must_sync =
        node.is_durable && order != NameOrder::kept && !(order == NameOrder::none && is_on_roster);
    if (!look.is_folder() &&
        stash_.keep(path_at(at), look, must_sync, !inventory_.was_open(look.id))) {
        if (is_on_roster)
            waiting_.clear();
        else
            add_roster_if_busy(at, folder_at(at));
        return;
    }
    if (look.is_regular()) {
        before_writing(at, node, Inventory::Access::appended);
        save(at, node, {0, *node.old_size});
    }
    before_times(at, node);
    before_attributes(at, node);
    add(node, record::Recipe{look.id, look.status.st_rdev, link_target_of(at.file)});
    node.has_recipe = true;
}

void Recorder::after_moving_a_folder(const std::string& path) {
    for (auto& [id, node] : nodes_)
        node.path.clear();
    last_made_.clear();
    // The new paths may no longer lead to what is new.
    if (!new_paths_.empty())
        to_sync_.add_filesystem(path);
}

void Recorder::before_times(Reached& at, Node& node) {
    if (node.is_new || node.has_time)
        return;
    place(at, node);
    note_to_sync(at, node);
    add(node, record::Time{node.look.id, node.look.modified_ns()});
    node.has_time = true;
}

void Recorder::before_attributes(Reached& at, Node& node) {
    if (node.is_new || node.has_attributes)
        return;
    place(at, node);
    note_to_sync(at, node);
    const record::Attributes old = attributes_of(at.file, node.look);
    add(node, old);
    if (!old.extended && old.owner == ::geteuid()) {
        // We may be killed while its mode lets us read them.
        commit();
        ::chmod(at.file.own_path().c_str(), (old.mode & ALLPERMS) | S_IRUSR);
        add(node, attributes_of(at.file, node.look));
        ::chmod(at.file.own_path().c_str(), old.mode & ALLPERMS);
    }
    node.has_attributes = true;
}

void Recorder::commit() {
    if (waiting_.empty())
        return log_.write();
    const Clock::time_point start = Clock::now();
    const std::set<Node*> waiting = std::exchange(waiting_, {});
    const std::int64_t now = read_clock(CLOCK_REALTIME).count();
    if (has_records_)
        log_.add(record::Lease{now});
    log_.sync();
    leased_at_ns_ = now;
    ++syncs_;
    const Nanoseconds time = last_sync_ = Clock::now() - start;
    if (!log_.is_at_persisted_cut() || start < last_cut_ + aftermath_of_a_cut)
        cost_of_last_cut_ += time;
    for (Node* node : waiting)
        node->waited += time;
    if (const std::uint64_t bytes = std::exchange(unsynced_bytes_, 0); bytes >= 4 * MiB)
        ns_per_saved_byte_ = 2.0 * time.count() / bytes;
}

void Recorder::end_segment(SyncList& to_sync) {
    for (const std::string& path : new_paths_) {
        const FileDescriptor place = open_place(AT_FDCWD, path);
        if (!place && errno == EACCES)
            to_sync_.add_filesystem(folder_of(path));
        else if (place)
            to_sync_.add_place(place);
    }
    to_sync.take_all_of(to_sync_);
    new_paths_.clear();
    std::erase_if(expected_, [&](const auto& folder) { return !nodes_.contains(folder.first); });
    waiting_.clear();
    by_stamp_.clear();
    nodes_.clear();
    last_made_.clear();
    cost_of_last_cut_ = {};
    last_cut_ = Clock::now();
    readers_ = 0;
    has_records_ = false;
}

}  // namespace pecos::job
