// SPDX-License-Identifier: GPL-2.0
/* The module's side of the boot area: whether there is a loader, and the block that it resumes. */
#include <linux/io.h>
#include <linux/ioport.h>
#include <linux/mm.h>
#include <linux/smp.h>
#include <asm/hypervisor.h>
#include <asm/tlbflush.h>

#include "boot_area.h"
#include "core/host.h"
#include "cpu.h"
#include "sng.h"

static struct pecos_boot_area *area;
static struct pecos_loader_note note;
static enum pecos_go readiness = PECOS_GO_NOT_SET_UP;

static u32 checksum(const void *bytes, size_t length)
{
	return ~pecos_crc32c(~0U, bytes, length);
}

static bool is_kept_from_linux(resource_size_t start, size_t length)
{
	return region_intersects(start, length, IORESOURCE_SYSTEM_RAM, IORES_DESC_NONE) ==
	       REGION_DISJOINT;
}

static enum pecos_go read_note(void)
{
	struct pecos_loader_note found = area->note;

	if (found.magic != PECOS_NOTE_MAGIC || found.version != PECOS_BOOT_VERSION ||
	    found.checksum != checksum(&found, offsetof(struct pecos_loader_note, checksum)))
		return PECOS_GO_NO_LOADER;
	/* The loader leaves no other state behind, so this note is of an earlier boot. */
	if (area->state != PECOS_STATE_RUNNING) {
		area->note.magic = 0;
		pecos_set_boot_state(PECOS_STATE_RUNNING);
		return PECOS_GO_NO_LOADER;
	}
	note = found;
	if (!is_kept_from_linux(note.low_ram_end - PECOS_FIRMWARE_RAM, PECOS_FIRMWARE_RAM))
		return PECOS_GO_FIRMWARE_RAM_IN_USE;
	/* A hypervisor's clock and shared pages are state that a new VM would not have. */
	return hypervisor_is_type(X86_HYPER_NATIVE) ? PECOS_GO_READY : PECOS_GO_PARAVIRTUAL;
}

void pecos_boot_area_init(void)
{
	/* On a real machine a hole at this address belongs to some device. */
	if (!boot_cpu_has(X86_FEATURE_HYPERVISOR) || !boot_cpu_has(X86_FEATURE_APIC) ||
	    !is_kept_from_linux(PECOS_BOOT_AREA, PAGE_SIZE))
		return;
	area = memremap(PECOS_BOOT_AREA, PAGE_SIZE, MEMREMAP_WB);
	if (area)
		readiness = read_note();
}

void pecos_boot_area_exit(void)
{
	if (area)
		memunmap(area);
}

enum pecos_go pecos_go_readiness(void)
{
	u64 efer;

	if (readiness != PECOS_GO_READY)
		return readiness;
	/* KVM turns these on for all cores at once, and keeps state in them that we cannot save. */
	rdmsrl(MSR_EFER, efer);
	if ((__read_cr4() & X86_CR4_VMXE) || (efer & EFER_SVME))
		return PECOS_GO_HOSTS_GUESTS;
	return PECOS_GO_READY;
}

enum pecos_cold_boot pecos_cold_boot_reason(void)
{
	return note.cold_boot;
}

void pecos_write_control_block(void)
{
	struct pecos_control_block block = {
		.magic = PECOS_BLOCK_MAGIC,
		.version = PECOS_BOOT_VERSION,
		.machine = note.machine,
	};

	pecos_fill_wake_area();
	block.wake_checksum = checksum(__va(PECOS_WAKE_AREA), PECOS_WAKE_AREA_SIZE);
	block.checksum = checksum(&block, offsetof(struct pecos_control_block, checksum));
	area->block = block;
}

/* Not traced: once the state says so, the cut must not change. */
notrace void pecos_set_boot_state(u32 state)
{
	mb();
	WRITE_ONCE(area->state, state);
	clflush(&area->state);
	mb();
}
