// SPDX-License-Identifier: MIT
// Keeps the compiler, the collector, the event loop and its thread pool busy.
const { createHash } = require("crypto");
const { promisify } = require("util");
const gzip = promisify(require("zlib").gzip);

async function main() {
    console.error("begun");
    let x = 1;
    for (let round = 0; round < 100; round++) {
        const values = Array.from({ length: 20000 }, () => ({ key: (x = (x * 48271) % 2147483647) }));
        const packed = await gzip(JSON.stringify(values.sort((a, b) => a.key - b.key)));
        console.log(round, createHash("sha256").update(packed).digest("hex"));
        await new Promise((resolve) => setTimeout(resolve, 1));
    }
}

main();
