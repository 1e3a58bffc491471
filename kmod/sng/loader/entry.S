/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/* The option ROM's header and entry. The firmware calls it in real mode, with 4 GiB segments. */
#include "../boot_area.h"

	.code16
	.section .header, "ax"
	.byte	0x55, 0xaa
	.byte	rom_sectors
	jmp	enter
	/* Neither a PCI nor a PnP header follows. */
	.org	0x20

enter:
	pushfw
	cli
	cld
	pushal
	pushw	%ds
	pushw	%es
	/* Compiled code takes every segment to start at 0, and uses all of %esp. */
	movw	%ss, %si
	movl	%esp, %edi
	movzwl	%si, %eax
	shll	$4, %eax
	movzwl	%sp, %ebx
	addl	%eax, %ebx
	xorw	%ax, %ax
	movw	%ax, %ds
	movw	%ax, %es
	movw	%ax, %ss
	movl	%ebx, %esp

	calll	consume_cut
	testb	%al, %al
	jz	boot_cold
	ljmpw	$PECOS_WAKE_AREA >> 4, $0

boot_cold:
	movw	%si, %ss
	movl	%edi, %esp
	popw	%es
	popw	%ds
	popal
	popfw
	lretw

	.section .note.GNU-stack, "", @progbits
