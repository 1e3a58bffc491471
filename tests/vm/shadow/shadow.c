// SPDX-License-Identifier: GPL-2.0
/*
 * Makes a QEMU guest lose what real caches would. Only the test build of the module has this.
 *
 * The module and the daemon work on a pool in guest RAM, which plays the CPU caches. A line reaches
 * the NVDIMM only when the task that flushed it fences, or by a seeded eviction.
 *
 * Writing N to the parameter cut_power ends the power at the Nth fence from now, or after a second:
 * a seeded share of the lines that differ is evicted, and no fence ever returns again. The write
 * returns when the host may kill QEMU.
 */
#include <linux/delay.h>
#include <linux/module.h>
#include <linux/prandom.h>
#include <linux/slab.h>
#include <linux/uaccess.h>

#include "pool.h"
#include "shadow_ioctl.h"

#define LINE 64U
#define EVICTIONS_PER_FENCE 8

struct flush {
	struct list_head link;
	struct task_struct *task;
	u64 offset, length;
};

static unsigned long long seed;
module_param(seed, ullong, 0);
static char *drop_file = "";
module_param(drop_file, charp, 0);
static int drop_line;
module_param(drop_line, int, 0);

static DEFINE_MUTEX(lock);
static LIST_HEAD(unfenced);
static struct pecos_medium *cached, *durable;
static struct rnd_state random;
static unsigned int fences_left;
static bool dark;

bool pecos_site_is_dropped(const char *file, int line)
{
	return line == drop_line && !strcmp(kbasename(file), drop_file);
}

static u64 shadowed_size(void)
{
	return cached->chunk_count * PECOS_CHUNK_SIZE;
}

/* By whole words: writers may be running. */
static void write_back(u64 line)
{
	const u64 *from = pecos_pool_address(cached, line);
	u64 *to = pecos_pool_address(durable, line);
	unsigned int i;

	for (i = 0; i < LINE / sizeof(u64); i++)
		to[i] = READ_ONCE(from[i]);
}

static bool differs(u64 offset, unsigned int length)
{
	const u64 *one = pecos_pool_address(cached, offset);
	const u64 *other = pecos_pool_address(durable, offset);
	unsigned int i;

	for (i = 0; i < length / sizeof(u64); i++)
		if (one[i] != other[i])
			return true;
	return false;
}

static void go_dark(void)
{
	static const u32 percentages[] = { 0, 10, 50, 90 };
	u32 evicted = percentages[prandom_u32_state(&random) % ARRAY_SIZE(percentages)];
	u64 page, line;

	for (page = 0; evicted && page < shadowed_size(); page += PAGE_SIZE) {
		if (!differs(page, PAGE_SIZE))
			continue;
		for (line = page; line < page + PAGE_SIZE; line += LINE)
			if (prandom_u32_state(&random) % 100 < evicted)
				write_back(line);
		cond_resched();
	}
	WRITE_ONCE(dark, true);
}

void pecos_shadow_flush(struct pecos_medium *pool, u64 offset, size_t length)
{
	struct flush *flush = kmalloc(sizeof(*flush), GFP_KERNEL | __GFP_NOFAIL);

	*flush = (struct flush){ .task = current, .offset = offset, .length = length };
	mutex_lock(&lock);
	list_add_tail(&flush->link, &unfenced);
	mutex_unlock(&lock);
}

static void complete_flushes(void)
{
	struct flush *flush, *next;
	u64 line;
	int i;

	list_for_each_entry_safe(flush, next, &unfenced, link) {
		if (flush->task != current)
			continue;
		for (line = round_down(flush->offset, LINE);
		     cached && line < flush->offset + flush->length; line += LINE)
			write_back(line);
		list_del(&flush->link);
		kfree(flush);
	}
	for (i = 0; cached && i < EVICTIONS_PER_FENCE; i++)
		write_back(prandom_u32_state(&random) % (shadowed_size() / LINE) * LINE);
}

void pecos_shadow_fence(struct pecos_medium *pool)
{
	mutex_lock(&lock);
	if (!dark && fences_left && !--fences_left)
		go_dark();
	if (!dark)
		complete_flushes();
	mutex_unlock(&lock);

	while (READ_ONCE(dark))
		schedule_timeout_idle(HZ);
}

static int cut_power(const char *text, const struct kernel_param *parameter)
{
	unsigned long deadline = jiffies + HZ;
	unsigned int fences;
	int err = kstrtouint(text, 10, &fences);

	if (err || !cached)
		return err ?: -ENODEV;
	mutex_lock(&lock);
	fences_left = fences;
	mutex_unlock(&lock);
	while (fences && !READ_ONCE(dark) && time_before(jiffies, deadline))
		msleep(20);

	mutex_lock(&lock);
	if (!dark)
		go_dark();
	mutex_unlock(&lock);
	return 0;
}
module_param_call(cut_power, cut_power, NULL, NULL, 0200);

static long start(const void __user *argument)
{
	struct pecos_shadow_start request;
	struct pecos_medium *first, *second;

	if (copy_from_user(&request, argument, sizeof(request)))
		return -EFAULT;
	if (cached)
		return -EBUSY;
	first = pecos_pool_pin(request.cached, request.length);
	if (IS_ERR(first))
		return PTR_ERR(first);
	second = pecos_pool_pin(request.durable, request.length);
	if (IS_ERR(second)) {
		pecos_pool_unpin(first);
		return PTR_ERR(second);
	}
	prandom_seed_state(&random, seed);
	durable = second;
	cached = first;
	return 0;
}

long pecos_shadow_ioctl(struct pecos_medium *pool, unsigned int command, void __user *argument)
{
	struct pecos_shadow_range range;

	switch (command) {
	case PECOS_SHADOW_START:
		return start(argument);
	case PECOS_SHADOW_FLUSH:
		if (copy_from_user(&range, argument, sizeof(range)))
			return -EFAULT;
		if (!cached || range.offset > shadowed_size() ||
		    range.length > shadowed_size() - range.offset)
			return -EINVAL;
		pecos_shadow_flush(pool, range.offset, range.length);
		return 0;
	case PECOS_SHADOW_FENCE:
		pecos_shadow_fence(pool);
		return 0;
	default:
		return -ENOTTY;
	}
}

void pecos_shadow_release(void)
{
	mutex_lock(&lock);
	if (cached) {
		pecos_pool_unpin(cached);
		pecos_pool_unpin(durable);
		cached = NULL;
	}
	mutex_unlock(&lock);
}
