// SPDX-License-Identifier: GPL-2.0
/* The system calls on /dev/pecos-power. Until one asks for more, this node is all that exists. */
#include <linux/miscdevice.h>
#include <linux/module.h>
#include <linux/poll.h>
#include <linux/slab.h>

#include "sng.h"

/* A Stop walks the list, and anyone may add to it. */
#define MOST_LISTENERS 4096U

struct listener {
	struct list_head link;
	unsigned long answered; /* the sequence number of a Stop */
	pid_t process;
	bool is_last;
};

static DEFINE_SPINLOCK(listeners_lock);
static LIST_HEAD(listeners);
static unsigned int listener_count;

static bool owes_answer(const struct listener *listener)
{
	unsigned long sequence = pecos_stop_sequence();

	return !list_empty(&listener->link) && (sequence & 1) &&
	       READ_ONCE(listener->answered) != sequence;
}

bool pecos_listeners_are_ready(void)
{
	const struct listener *listener;
	bool ready = true;

	spin_lock(&listeners_lock);
	list_for_each_entry(listener, &listeners, link)
		ready &= !owes_answer(listener);
	spin_unlock(&listeners_lock);
	return ready;
}

/* Whether the same process has a listener of the other turn that has yet to answer. */
static bool sibling_owes_answer(const struct listener *listener)
{
	const struct listener *other;
	bool owes = false;

	spin_lock(&listeners_lock);
	list_for_each_entry(other, &listeners, link)
		owes |= other->process == listener->process &&
			other->is_last != listener->is_last && owes_answer(other);
	spin_unlock(&listeners_lock);
	return owes;
}

static bool has_turn(const struct listener *listener)
{
	return owes_answer(listener) && !(listener->is_last && sibling_owes_answer(listener));
}

/* After @listener has answered, or has left the list. */
static void pass_turn(const struct listener *listener)
{
	if ((pecos_stop_sequence() & 1) && !listener->is_last && sibling_owes_answer(listener))
		wake_up_all(&pecos_power_wait);
}

static long start_listening(struct listener *listener, bool is_last)
{
	long err = 0;

	spin_lock(&listeners_lock);
	if (list_empty(&listener->link)) {
		if (listener_count < MOST_LISTENERS) {
			listener->process = task_tgid_nr(current);
			listener->is_last = is_last;
			list_add(&listener->link, &listeners);
			listener_count++;
		} else {
			err = -EUSERS;
		}
	}
	spin_unlock(&listeners_lock);
	return err;
}

/* Freezable, so the caller counts as being at rest. */
static long sleep_through(unsigned long sequence)
{
	return wait_event_state(pecos_power_wait, pecos_stop_sequence() != sequence,
				(TASK_KILLABLE | TASK_FREEZABLE));
}

static long answer_warning(struct listener *listener)
{
	unsigned long sequence = pecos_stop_sequence();

	WRITE_ONCE(listener->answered, sequence);
	pass_turn(listener);
	return sequence & 1 ? sleep_through(sequence) : 0;
}

static long stop_machine_now(const u64 __user *argument)
{
	u64 go_after_ns;
	long result;

	if (get_user(go_after_ns, argument))
		return -EFAULT;
	if (go_after_ns > PECOS_MAX_POWER_NS && go_after_ns != PECOS_STAY_STOPPED)
		return -EINVAL;
	result = pecos_stop_arm() ?: pecos_stop_begin(PECOS_SOURCE_COMMAND, go_after_ns);
	return result < 0 ? result : sleep_through(result);
}

static long configure(const void __user *argument)
{
	struct pecos_power_settings settings;

	if (copy_from_user(&settings, argument, sizeof(settings)))
		return -EFAULT;
	return pecos_stop_configure(&settings);
}

static noinline long report_status(void __user *argument)
{
	struct pecos_power_status status;

	pecos_stop_status(&status);
	return copy_to_user(argument, &status, sizeof(status)) ? -EFAULT : 0;
}

static long report_device(void __user *argument)
{
	struct pecos_device_query query;
	int err;

	if (copy_from_user(&query, argument, sizeof(query)))
		return -EFAULT;
	err = query.reserved ? -EINVAL : pecos_stop_device(query.index, &query.block);
	return err ?: copy_to_user(argument, &query, sizeof(query)) ? -EFAULT : 0;
}

static long power_ioctl(struct file *file, unsigned int command, unsigned long address)
{
	void __user *argument = (void __user *)address;

	switch (command) {
	case PECOS_POWER_STATUS:
		return report_status(argument);
	case PECOS_POWER_DEVICE:
		return report_device(argument);
	case PECOS_POWER_LISTEN:
	case PECOS_POWER_LISTEN_LAST:
		return start_listening(file->private_data, command == PECOS_POWER_LISTEN_LAST);
	case PECOS_POWER_READY:
		return answer_warning(file->private_data);
	case PECOS_POWER_CONFIGURE:
		return capable(CAP_SYS_BOOT) ? configure(argument) : -EPERM;
	case PECOS_POWER_STOP:
		return capable(CAP_SYS_BOOT) ? stop_machine_now(argument) : -EPERM;
	case PECOS_POWER_CANCEL:
		return capable(CAP_SYS_BOOT) ? pecos_stop_cancel(~0UL) : -EPERM;
	default:
		return -ENOTTY;
	}
}

static __poll_t power_poll(struct file *file, poll_table *table)
{
	poll_wait(file, &pecos_power_wait, table);
	return has_turn(file->private_data) ? EPOLLIN : 0;
}

static int power_open(struct inode *inode, struct file *file)
{
	struct listener *listener = kzalloc(sizeof(*listener), GFP_KERNEL_ACCOUNT);

	if (!listener)
		return -ENOMEM;
	INIT_LIST_HEAD(&listener->link);
	file->private_data = listener;
	return 0;
}

static int power_release(struct inode *inode, struct file *file)
{
	struct listener *listener = file->private_data;

	spin_lock(&listeners_lock);
	if (!list_empty(&listener->link))
		listener_count--;
	list_del(&listener->link);
	spin_unlock(&listeners_lock);
	pass_turn(listener);
	kfree(listener);
	return 0;
}

static const struct file_operations power_operations = {
	.owner = THIS_MODULE,
	.open = power_open,
	.release = power_release,
	.unlocked_ioctl = power_ioctl,
	.compat_ioctl = compat_ptr_ioctl,
	.poll = power_poll,
};

static struct miscdevice power_device = {
	.minor = MISC_DYNAMIC_MINOR,
	.name = "pecos-power",
	.fops = &power_operations,
	.mode = 0666,
};

int pecos_power_init(void)
{
	int err;

	pecos_boot_area_init();
	err = misc_register(&power_device);
	if (err)
		pecos_boot_area_exit();
	return err;
}

void pecos_power_exit(void)
{
	misc_deregister(&power_device);
	pecos_stop_disarm();
	pecos_boot_area_exit();
}
