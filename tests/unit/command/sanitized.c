/* SPDX-License-Identifier: MIT */
/* sanitized POOL DEED: what sanitizer_test.cpp builds. In C, which compiles in no time. */
#include <pecos/pecos.h>
#include <pthread.h>
#include <stdio.h>
#include <string.h>

static pecos_region* region;

/* Blocks pass from thread to thread through the heap, and cuts read them meanwhile. */
static void* churn(void* syncs) {
    for (int i = 0; i < 2000; ++i) {
        pecos_begin(region);
        pecos_free(region, memset(pecos_malloc(region, 100), i, 100));
        pecos_end(region);
        if (syncs != NULL && i % 100 == 0)
            pecos_sync(region);
    }
    return NULL;
}

int main(int argc, char** argv) {
    pecos_pool* pool = argc == 3 ? pecos_pool_open(argv[1], 8 << 20) : NULL;
    region = pool != NULL ? pecos_region_open(pool, "r", 1 << 20) : NULL;
    if (region == NULL)
        return fprintf(stderr, "%s\n", pecos_error()), 1;
    pecos_pool_close(pool);

    if (strcmp(argv[2], "threads") == 0) {
        pthread_t other;
        pthread_create(&other, NULL, churn, NULL);
        churn(&other);
        pthread_join(other, NULL);
    } else {
        /* "free" keeps a pointer to a freed block, "use" reads through it, and "both" does both. */
        char** kept = pecos_root(region, "char*", sizeof *kept);
        if (strcmp(argv[2], "use") != 0) {
            pecos_begin(region);
            *kept = pecos_malloc(region, 100);
            pecos_malloc(region, 100);
            pecos_free(region, *kept);
            pecos_end(region);
        }
        if (strcmp(argv[2], "free") != 0)
            printf("%d\n", (*kept)[50]);
    }
    return pecos_region_close(region) != 0;
}
