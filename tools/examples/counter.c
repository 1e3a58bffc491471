// SPDX-License-Identifier: MIT
// example-counter POOL: counts its own runs, in C.
#include <pecos/pecos.h>
#include <stdio.h>

static int report_failure(void) {
    fprintf(stderr, "%s\n", pecos_error());
    return 1;
}

int main(int argc, char** argv) {
    pecos_pool* pool = pecos_pool_open(argc > 1 ? argv[1] : "counter.pool", 8 << 20);
    pecos_region* region = pool ? pecos_region_open(pool, "counter", 1 << 20) : NULL;
    long* runs = region ? pecos_root(region, "runs", sizeof *runs) : NULL;
    if (!runs || pecos_begin(region) != 0)
        return report_failure();
    const long run = ++*runs;
    pecos_end(region);

    if (pecos_region_close(region) != 0)
        return report_failure();
    pecos_pool_close(pool);
    printf("run %ld\n", run);
    return 0;
}
