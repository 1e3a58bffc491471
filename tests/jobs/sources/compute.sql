-- SPDX-License-Identifier: MIT
PRAGMA temp_store = MEMORY;
CREATE TABLE sales(id INTEGER PRIMARY KEY, customer INTEGER, note TEXT);
CREATE INDEX by_customer ON sales(customer);
WITH RECURSIVE walk(id, x) AS (
    SELECT 1, 1 UNION ALL SELECT id + 1, x * 48271 % 2147483647 FROM walk WHERE id < 150000)
INSERT INTO sales SELECT id, x % 20000, printf('note %x', x) FROM walk;
SELECT customer % 10, count(*), max(note) FROM sales GROUP BY 1;
UPDATE sales SET customer = (customer * 7 + id) % 20000 WHERE id % 3 = 0;
SELECT count(*), sum(a.id - b.id) FROM sales a JOIN sales b USING (customer) WHERE a.id % 2 = 0;
SELECT customer, count(DISTINCT note) FROM sales GROUP BY 1 ORDER BY 2 DESC, 1 LIMIT 20;
