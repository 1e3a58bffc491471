// SPDX-License-Identifier: GPL-2.0 OR MIT
/* The Go loader: runs before any kernel, and decides between resuming the old one and a cold boot.
 */
#include <cpuid.h>
#include <stdbool.h>

#include "../boot_area.h"

#define FW_CFG_SELECT 0x510
#define FW_CFG_DATA 0x511
#define FW_CFG_RAM_SIZE 0x03
#define FW_CFG_CPUS 0x05
#define FW_CFG_KERNEL_SETUP 0x18
#define ELF_MAGIC 0x464c457fU

#define PCI_ADDRESS 0xcf8
#define PCI_DATA 0xcfc
#define CMOS_INDEX 0x70
#define CMOS_DATA 0x71
#define CMOS_RAM_ABOVE_16M 0x34

/* Hides the number from the assembler, which would cut a constant address to 16 bits. */
static void *at(__u32 address)
{
	asm("" : "+r"(address));
	return (void *)address;
}

static __u8 read_port(__u16 port)
{
	__u8 value;

	asm volatile("inb %1, %0" : "=a"(value) : "Nd"(port));
	return value;
}

static __u64 read_fw_cfg(__u16 key, int bytes)
{
	__u64 value = 0;

	asm volatile("outw %0, %1" : : "a"(key), "Nd"((__u16)FW_CFG_SELECT));
	for (int i = 0; i < bytes; i++)
		((__u8 *)&value)[i] = read_port(FW_CFG_DATA);
	return value;
}

static __u32 read_cmos(__u8 index)
{
	asm volatile("outb %0, %1" : : "a"((__u8)(index | 0x80)), "N"(CMOS_INDEX));
	return read_port(CMOS_DATA);
}

static __u32 read_pci_id(__u32 function)
{
	__u32 id;

	asm volatile("outl %0, %1" : : "a"(1U << 31 | function << 8), "Nd"((__u16)PCI_ADDRESS));
	asm volatile("inl %1, %0" : "=a"(id) : "Nd"((__u16)PCI_DATA));
	return id;
}

static __u32 crc_word(__u32 crc, __u32 word)
{
	crc ^= word;
	for (int bit = 0; bit < 32; bit++)
		crc = crc >> 1 ^ (-(crc & 1) & 0x82f63b78U);
	return crc;
}

static __u32 checksum(const void *words, __u32 bytes)
{
	__u32 crc = ~0U;

	for (__u32 i = 0; i < bytes / 4; i++)
		crc = crc_word(crc, ((const __u32 *)words)[i]);
	return ~crc;
}

static __u32 hardware_checksum(void)
{
	__u32 crc = ~0U, a, b, c, d;

	__cpuid(1, a, b, c, d);
	crc = crc_word(crc_word(crc_word(crc, a), c), d);
	__cpuid_count(7, 0, a, b, c, d);
	crc = crc_word(crc_word(crc_word(crc, b), c), d);
	for (__u32 function = 0; function < 256; function++)
		crc = crc_word(crc, read_pci_id(function));
	return crc;
}

/* Returns why the block cannot be resumed, or 0. */
static enum pecos_cold_boot check_block(const struct pecos_control_block *block,
					const struct pecos_machine *machine)
{
	if (block->magic != PECOS_BLOCK_MAGIC ||
	    block->checksum != checksum(block, offsetof(struct pecos_control_block, checksum)))
		return PECOS_COLD_TORN;
	if (block->version != PECOS_BOOT_VERSION)
		return PECOS_COLD_VERSION;
	if (block->machine.ram != machine->ram)
		return PECOS_COLD_RAM_CHANGED;
	if (block->machine.cpus != machine->cpus)
		return PECOS_COLD_CPUS_CHANGED;
	if (block->machine.hardware != machine->hardware)
		return PECOS_COLD_HARDWARE_CHANGED;
	/* QEMU writes an ELF kernel into RAM before any firmware runs. */
	if (read_fw_cfg(FW_CFG_KERNEL_SETUP, 4) == ELF_MAGIC ||
	    block->wake_checksum != checksum(at(PECOS_WAKE_AREA), PECOS_WAKE_AREA_SIZE))
		return PECOS_COLD_STALE;
	return 0;
}

static enum pecos_cold_boot check_cut(const struct pecos_boot_area *area,
				      const struct pecos_machine *machine)
{
	switch (area->state) {
	case PECOS_STATE_COMMITTED:
		return check_block(&area->block, machine);
	case PECOS_STATE_STOPPING:
		return PECOS_COLD_STOP_UNFINISHED;
	case PECOS_STATE_GOING:
		return PECOS_COLD_GO_UNFINISHED;
	case PECOS_STATE_POOL_CHANGED:
		return PECOS_COLD_POOL_CHANGED;
	default:
		return PECOS_COLD_NO_CUT;
	}
}

static void set_state(struct pecos_boot_area *area, __u32 state)
{
	asm volatile("wbinvd; movl %1, %0; wbinvd" : "=m"(area->state) : "r"(state) : "memory");
}

/* Returns whether to resume. Either way the cut is gone, durably, before anything else can run. */
bool consume_cut(void)
{
	struct pecos_boot_area *area = at(PECOS_BOOT_AREA);
	struct pecos_loader_note note = {
		.magic = PECOS_NOTE_MAGIC,
		.version = PECOS_BOOT_VERSION,
		.machine.ram = read_fw_cfg(FW_CFG_RAM_SIZE, 8),
		.machine.cpus = read_fw_cfg(FW_CFG_CPUS, 2),
		.machine.hardware = hardware_checksum(),
		.low_ram_end = (16 << 20) + (read_cmos(CMOS_RAM_ABOVE_16M) << 16) +
			       (read_cmos(CMOS_RAM_ABOVE_16M + 1) << 24),
	};

	note.cold_boot = check_cut(area, &note.machine);
	if (!note.cold_boot) {
		set_state(area, PECOS_STATE_GOING);
		return true;
	}
	note.checksum = checksum(&note, offsetof(struct pecos_loader_note, checksum));
	area->note = note;
	set_state(area, PECOS_STATE_RUNNING);
	return false;
}
