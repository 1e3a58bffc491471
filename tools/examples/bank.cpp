// SPDX-License-Identifier: MIT
// example-bank POOL: threads move money about until they are killed. None is ever made or lost.
#include <array>
#include <iostream>
#include <mutex>
#include <numeric>
#include <pecos/pecos.hpp>
#include <random>
#include <thread>

struct Bank {
    std::array<long, 10000> balance;
    unsigned long transfers;
};

int main(int argc, char** argv) try {
    auto pool = pecos::Pool::open_or_create(argc > 1 ? argv[1] : "bank.pool", 16 << 20);
    auto region = pool.region("bank", 1 << 20);
    auto& bank = region.root<Bank>();
    std::cout << "after " << bank.transfers << " transfers the balances add up to "
              << std::accumulate(bank.balance.begin(), bank.balance.end(), 0L) << std::endl;

    // Outside the region: a lock must not come back held.
    std::mutex mutex;
    const auto work = [&](unsigned seed) {
        for (std::minstd_rand random(seed);;) {
            const auto section = region.section();
            const std::lock_guard lock(mutex);
            const long amount = random() % 100;
            bank.balance[random() % bank.balance.size()] -= amount;
            bank.balance[random() % bank.balance.size()] += amount;
            ++bank.transfers;
        }
    };
    const std::jthread helper(work, 1);
    work(2);
} catch (const std::exception& error) {
    std::cerr << error.what() << '\n';
    return 1;
}
