// SPDX-License-Identifier: MIT
import java.util.Random;
import java.util.TreeMap;
import java.util.stream.IntStream;

/** Keeps the compiler, the collector and several threads busy. */
public class Compute {
    static int tally(int seed) {
        Random random = new Random(seed);
        TreeMap<String, Integer> counts = new TreeMap<>();
        for (int i = 0; i < 20_000; i++)
            counts.merge("key " + random.nextInt(5000), i, Integer::sum);
        return counts.hashCode();
    }

    public static void main(String[] arguments) {
        System.err.println("begun");
        for (int round = 0; round < 100; round++)
            System.out.println(IntStream.range(4 * round, 4 * round + 4).parallel().map(Compute::tally).sum());
    }
}
