/* SPDX-License-Identifier: GPL-2.0 */
/* Every difference between the kernels that the module is tested on: 6.1 and 6.12. */
#ifndef PECOS_COMPAT_H
#define PECOS_COMPAT_H

#include <linux/mm.h>
#include <linux/version.h>

#ifndef CONFIG_X86_64
#error "pecos.ko is for x86-64"
#endif

#if LINUX_VERSION_CODE < KERNEL_VERSION(6, 1, 0) || LINUX_VERSION_CODE >= KERNEL_VERSION(6, 13, 0)
#error "pecos.ko depends on details of page-table handling, and knows only Linux 6.1 to 6.12"
#endif

#if LINUX_VERSION_CODE < KERNEL_VERSION(6, 2, 0)
#define PECOS_DEVNODE_CONST
#else
#define PECOS_DEVNODE_CONST const
#endif

#if LINUX_VERSION_CODE < KERNEL_VERSION(6, 3, 0)
#define vm_flags_set(vma, flags) ((vma)->vm_flags |= (flags))
#endif

#if LINUX_VERSION_CODE < KERNEL_VERSION(6, 4, 0)
#define PECOS_FAULT_UNDER_VMA_LOCK 0
#else
#define PECOS_FAULT_UNDER_VMA_LOCK FAULT_FLAG_VMA_LOCK
#endif

#if LINUX_VERSION_CODE < KERNEL_VERSION(6, 5, 0)
#define pecos_pin_user_pages(start, count, flags, pages)                                           \
	pin_user_pages(start, count, flags, pages, NULL)
#else
#define pecos_pin_user_pages pin_user_pages
#endif

#if LINUX_VERSION_CODE < KERNEL_VERSION(6, 6, 0)
#define pte_mkwrite_novma pte_mkwrite
#define release_fault_lock(vmf) mmap_read_unlock((vmf)->vma->vm_mm)
#endif

#if LINUX_VERSION_CODE < KERNEL_VERSION(6, 10, 0)
#define pecos_assign_str(field, source) __assign_str(field, source)
#else
#define pecos_assign_str(field, source) __assign_str(field)
#endif

/* Exported by both, but declared only in a header that modules do not get. */
void rcu_force_quiescent_state(void);

#endif /* PECOS_COMPAT_H */
