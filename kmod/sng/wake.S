/* SPDX-License-Identifier: GPL-2.0 */
/* A core's way from real mode back to where it parked. */
#include <linux/linkage.h>
#include <linux/objtool.h>
#include <asm/msr-index.h>
#include <asm/processor-flags.h>
#include <asm/segment.h>
#include <asm/unwind_hints.h>

#include "boot_area.h"
#include "cpu.h"

	.text
SYM_FUNC_START(pecos_park)
	pushq	%rbp
	pushq	%rbx
	pushq	%r12
	pushq	%r13
	pushq	%r14
	pushq	%r15
	movq	%rsp, PECOS_CPU_SP(%rdi)
	call	pecos_parked
	xorl	%eax, %eax
	jmp	.Lreturn

SYM_INNER_LABEL(pecos_wake, SYM_L_GLOBAL)
	ANNOTATE_NOENDBR
	movq	pecos_waking_cpu(%rip), %rdi
	movq	PECOS_CPU_CR0(%rdi), %rax
	movq	%rax, %cr0
	/* PCIDs can be turned on only while the current one is 0. */
	movq	PECOS_CPU_CR3(%rdi), %rbx
	movq	%rbx, %rax
	andq	$~0xfff, %rax
	movq	%rax, %cr3
	movq	PECOS_CPU_CR4(%rdi), %rax
	movq	%rax, %cr4
	movq	%rbx, %cr3
	/* Even a return may use per-CPU data. */
	movl	$MSR_GS_BASE, %ecx
	movl	PECOS_CPU_GS_BASE(%rdi), %eax
	movl	PECOS_CPU_GS_BASE + 4(%rdi), %edx
	wrmsr
	movq	PECOS_CPU_SP(%rdi), %rsp
	movl	$1, %eax
.Lreturn:
	popq	%r15
	popq	%r14
	popq	%r13
	popq	%r12
	popq	%rbx
	popq	%rbp
	RET
SYM_FUNC_END(pecos_park)
STACK_FRAME_NON_STANDARD pecos_park

/* Copied to the wake area, and entered there at offset 0 of its segment. */
#define PHYSICAL(label) (PECOS_WAKE_AREA + label - pecos_wake_code)

	.section .rodata
	.balign	8
	.code16
SYM_DATA_START(pecos_wake_code)
	cli
	cld
	lgdtl	%cs:.Lgdt_pointer - pecos_wake_code
	movl	%cs:PECOS_WAKE_CR4, %eax
	movl	%eax, %cr4
	movl	$PECOS_WAKE_AREA + PECOS_WAKE_TABLES, %eax
	movl	%eax, %cr3
	movl	$MSR_EFER, %ecx
	movl	%cs:PECOS_WAKE_EFER, %eax
	xorl	%edx, %edx
	wrmsr
	movl	$X86_CR0_PG | X86_CR0_NE | X86_CR0_ET | X86_CR0_PE, %eax
	movl	%eax, %cr0
	ljmpl	$__KERNEL_CS, $PHYSICAL(.Llong_mode)

	.code64
.Llong_mode:
	movl	$__KERNEL_DS, %eax
	movl	%eax, %ss
	xorl	%eax, %eax
	movl	%eax, %ds
	movl	%eax, %es
	movl	%eax, %fs
	movl	%eax, %gs
	jmpq	*PECOS_WAKE_AREA + PECOS_WAKE_ENTRY

	/* The same selectors as in the kernel's own table. */
	.balign	8
.Lgdt:
	.fill	GDT_ENTRY_KERNEL_CS, 8, 0
	.quad	0x00af9b000000ffff
	.quad	0x00cf93000000ffff
.Lgdt_pointer:
	.word	.Lgdt_pointer - .Lgdt - 1
	.long	PHYSICAL(.Lgdt)
SYM_DATA_END_LABEL(pecos_wake_code, SYM_L_GLOBAL, pecos_wake_code_end)
