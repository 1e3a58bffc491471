// SPDX-License-Identifier: MIT
// lmdb-load DATABASE WORDS PER_TRANSACTION REGION
//
// Loads a word list into LMDB with MDB_NOSYNC, carrying on after the words that are there. Nothing
// here helps it survive a crash. It looks at the region only to report, after each transaction:
//   WORDS_LOADED EPOCH_OF_THE_LAST_WRITE PERSISTED_EPOCH
#include <lmdb.h>
#include <fstream>
#include <vector>

#include "region/device.hpp"
#include "support/fail.hpp"

namespace pecos::demo {
namespace {

void check_lmdb(int result) {
    if (result != MDB_SUCCESS)
        fail(ErrorKind::failed, "LMDB: {}", mdb_strerror(result));
}

int load_words(const std::vector<std::string>& arguments) {
    const std::size_t per_transaction = std::stoul(arguments.at(2));
    const region::Device device(arguments.at(3), O_RDONLY);
    std::vector<std::string> words;
    std::ifstream list(arguments.at(1));
    for (std::string word; std::getline(list, word);)
        words.push_back(word);

    MDB_env* environment = nullptr;
    MDB_stat statistics{};
    check_lmdb(mdb_env_create(&environment));
    check_lmdb(mdb_env_set_mapsize(environment, device.status().size));
    check_lmdb(mdb_env_open(environment, arguments.at(0).c_str(), MDB_NOSUBDIR | MDB_NOSYNC, 0600));
    check_lmdb(mdb_env_stat(environment, &statistics));

    for (std::size_t loaded = statistics.ms_entries; loaded < words.size();) {
        MDB_txn* transaction = nullptr;
        MDB_dbi table = 0;
        check_lmdb(mdb_txn_begin(environment, nullptr, 0, &transaction));
        check_lmdb(mdb_dbi_open(transaction, nullptr, 0, &table));
        for (const std::size_t end = std::min(loaded + per_transaction, words.size()); loaded < end;
             ++loaded) {
            std::string number = std::to_string(loaded);
            MDB_val key{words[loaded].size(), words[loaded].data()};
            MDB_val value{number.size(), number.data()};
            check_lmdb(mdb_put(transaction, table, &key, &value, MDB_NOOVERWRITE));
        }
        check_lmdb(mdb_txn_commit(transaction));

        const pecos_status status = device.status();
        fmt::print("{} {} {}\n", loaded, status.written_epoch, status.persisted_epoch);
        std::fflush(stdout);
    }
    mdb_env_close(environment);
    return 0;
}

}  // namespace
}  // namespace pecos::demo

int main(int argc, char** argv) {
    return pecos::run_main("lmdb-load", [&] {
        return pecos::demo::load_words({argv + 1, argv + argc});
    });
}
