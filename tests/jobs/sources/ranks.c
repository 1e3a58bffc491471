// SPDX-License-Identifier: MIT
// Ranks that compute, pass a large message round, and reduce. They dawdle while there is a "slow".
#include <mpi.h>
#include <stdio.h>
#include <unistd.h>

enum { size = 40000, rounds = 1500 };
static double own[size], passed[size], sum[size];

int main(int argc, char** argv) {
    int rank = 0, ranks = 0;
    MPI_Init(&argc, &argv);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &ranks);
    for (int round = 0; round < rounds; ++round) {
        for (int i = 0; i < size; ++i)
            own[i] = own[i] / 2 + passed[i] / 4 + (i + round + rank) % 17;
        MPI_Sendrecv(own, size, MPI_DOUBLE, (rank + 1) % ranks, 0, passed, size, MPI_DOUBLE,
                     MPI_ANY_SOURCE, 0, MPI_COMM_WORLD, MPI_STATUS_IGNORE);
        MPI_Allreduce(own, sum, size, MPI_DOUBLE, MPI_SUM, MPI_COMM_WORLD);
        if (rank == 0) {
            printf("%d %.9f\n", round, sum[round]);
            fflush(stdout);
        }
        if (access("slow", F_OK) == 0)
            usleep(20000);
    }
    return MPI_Finalize();
}
