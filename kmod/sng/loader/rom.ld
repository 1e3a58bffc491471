/* SPDX-License-Identifier: GPL-2.0 OR MIT */
SECTIONS {
	.text 0 : {
		*(.header) *(.text*)
		/* The last byte is for the checksum. */
		. = ALIGN(. + 1, 512);
	}
	rom_sectors = SIZEOF(.text) / 512;
	.data : { *(.rodata*) *(.data*) *(.bss*) }
	/DISCARD/ : { *(.note*) *(.comment) *(.eh_frame) }
}
ASSERT(SIZEOF(.data) == 0, "the firmware puts the ROM anywhere, so it can have no data")
