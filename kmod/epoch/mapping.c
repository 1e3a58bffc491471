// SPDX-License-Identifier: GPL-2.0
/*
 * Page tables: the only code that grants or withdraws write permission.
 *
 * Home pages are mapped by frame number, so the kernel refuses to pin them for a user. That rules
 * out the writers which no page table can stop, such as direct I/O and RDMA.
 */
#include <linux/file.h>
#include <linux/mmu_notifier.h>
#include <linux/pagemap.h>
#include <asm/tlbflush.h>

#include "compat.h"
#include "region.h"
#include "trace.h"

static int allow_write(pte_t *entry, unsigned long address, void *unused)
{
	pte_t pte = ptep_get(entry);

	/* No TLB flush: x86 walks again before it faults on a stale read-only translation. */
	if (pte_present(pte))
		set_pte(entry, pte_mkdirty(pte_mkwrite_novma(pte_mkyoung(pte))));
	return 0;
}

/* The dirty bit must go too: mprotect() makes a dirty entry writable without any fault. */
static int forbid_write(pte_t *entry, unsigned long address, void *unused)
{
	pte_t pte = ptep_get(entry);

	while (pte_present(pte) &&
	       !try_cmpxchg(&entry->pte, &pte.pte, pte_mkclean(pte_wrprotect(pte)).pte))
		;
	return 0;
}

static vm_fault_t wait_for_room(struct pecos_region *region, struct vm_fault *vmf)
{
	bool may_unlock = vmf->flags & FAULT_FLAG_ALLOW_RETRY;
	struct mm_struct *mm = vmf->vma->vm_mm;
	struct file *file;
	int err;

	if (vmf->flags & FAULT_FLAG_RETRY_NOWAIT)
		return VM_FAULT_NOPAGE | VM_FAULT_RETRY;

	/* Come again under the mmap lock, which can be taken back after the wait. */
	if (vmf->flags & PECOS_FAULT_UNDER_VMA_LOCK) {
		release_fault_lock(vmf);
		return VM_FAULT_NOPAGE | VM_FAULT_RETRY;
	}

	file = get_file(vmf->vma->vm_file);
	if (may_unlock)
		release_fault_lock(vmf);
	err = pecos_region_make_room(region, vmf->pgoff, 1);
	fput(file);

	if (may_unlock && (!err || fatal_signal_pending(current)))
		return VM_FAULT_NOPAGE | VM_FAULT_RETRY;
	/* Only a retry may return unlocked. */
	if (may_unlock)
		mmap_read_lock(mm);
	return err ? VM_FAULT_SIGBUS : VM_FAULT_NOPAGE;
}

/*
 * The entry is made writable here, under ->lock, and VM_FAULT_NOPAGE tells the kernel to leave it
 * alone. If the kernel did it after we return, a cut could come between and miss the page.
 */
static vm_fault_t on_write_fault(struct vm_fault *vmf)
{
	struct pecos_region *region = vmf->vma->vm_private_data;
	int err;

	if (vmf->pgoff >= pecos_region_pages(region))
		return VM_FAULT_SIGBUS;

	mutex_lock(&region->lock);
	region->write_faults++;
	trace_pecos_write_fault(pecos_region_name(region), region->direct.epochs.executing,
				vmf->pgoff);
	err = pecos_region_prepare(region, vmf->pgoff, 1);
	if (!err)
		apply_to_existing_page_range(vmf->vma->vm_mm, vmf->address, PAGE_SIZE, allow_write,
					     NULL);
	mutex_unlock(&region->lock);

	if (err == -ENOSPC)
		return wait_for_room(region, vmf);
	return err ? VM_FAULT_SIGBUS : VM_FAULT_NOPAGE;
}

static vm_fault_t on_fault(struct vm_fault *vmf)
{
	struct pecos_region *region = vmf->vma->vm_private_data;
	struct page *page;
	vm_fault_t result;

	if (vmf->pgoff >= pecos_region_pages(region))
		return VM_FAULT_SIGBUS;
	page = pecos_region_page(region, vmf->pgoff << PAGE_SHIFT);

	/* Read-only: the kernel keeps vm_page_prot so wherever there is a pfn_mkwrite. */
	result = vmf_insert_pfn(vmf->vma, vmf->address, page_to_pfn(page));
	if (result == VM_FAULT_NOPAGE && (vmf->flags & FAULT_FLAG_WRITE))
		return on_write_fault(vmf);
	return result;
}

/* Maps nothing. Without one, the kernel starts each fault twice: under the VMA's lock, then the
 * mm's. */
static vm_fault_t on_fault_around(struct vm_fault *vmf, pgoff_t first, pgoff_t last)
{
	return 0;
}

static const struct vm_operations_struct mapping_operations = {
	.map_pages = on_fault_around,
	.fault = on_fault,
	.pfn_mkwrite = on_write_fault,
};

int pecos_region_mmap(struct pecos_region *region, struct vm_area_struct *vma)
{
	if (!(vma->vm_flags & VM_MAYSHARE))
		return -EINVAL;
	vm_flags_set(vma, VM_PFNMAP | VM_IO | VM_DONTEXPAND | VM_DONTDUMP);
	vma->vm_ops = &mapping_operations;
	vma->vm_private_data = region;
	return 0;
}

/* Protects the part of pages @first to @end that @vma maps. */
static void protect_run(struct vm_area_struct *vma, pgoff_t first, pgoff_t end)
{
	first = max(first, vma->vm_pgoff);
	end = min(end, vma->vm_pgoff + vma_pages(vma));
	if (first < end)
		apply_to_existing_page_range(
			vma->vm_mm, vma->vm_start + ((first - vma->vm_pgoff) << PAGE_SHIFT),
			(end - first) << PAGE_SHIFT, forbid_write, NULL);
}

static void protect_mapping(struct pecos_region *region, struct vm_area_struct *vma)
{
	u32 page, first = 0, end = 0;

	pecos_for_each_written_page(&region->direct, page) {
		if (page + 1 != first) {
			protect_run(vma, first, end);
			end = page + 1;
		}
		first = page;
	}
	protect_run(vma, first, end);

	/* As flush_tlb_mm() does: a CPU that is not in the mask catches up by the generation. */
	atomic64_inc_return(&vma->vm_mm->context.tlb_gen);
	cpumask_or(region->stale_tlbs, region->stale_tlbs, mm_cpumask(vma->vm_mm));
}

static void flush_this_tlb(void *unused)
{
	__flush_tlb_all();
}

/*
 * Visits only the written pages, and interrupts each CPU once. wp_shared_mapping_range() would
 * either walk the whole region or interrupt once per run, and it leaves the dirty bit.
 *
 * fork() and mremap() copy entries meanwhile, but always to a mapping that comes later in the tree,
 * or else under i_mmap_rwsem. The kernel's own reverse-map walks rest on the same order.
 */
void pecos_region_write_protect(struct pecos_region *region)
{
	struct address_space *mappings = region->inode->i_mapping;
	bool mirrored = false;
	struct rb_node *node;
	u32 page;

	cpumask_clear(region->stale_tlbs);
	i_mmap_lock_read(mappings);
	for (node = rb_first_cached(&mappings->i_mmap); node; node = rb_next(node)) {
		struct vm_area_struct *vma = rb_entry(node, struct vm_area_struct, shared.rb);

		if (!(vma->vm_flags & VM_SHARED))
			continue;
		protect_mapping(region, vma);
		mirrored |= mm_has_notifiers(vma->vm_mm);
		cond_resched();
	}
	i_mmap_unlock_read(mappings);
	on_each_cpu_mask(region->stale_tlbs, flush_this_tlb, NULL, true);

	/* KVM and IOMMUs keep copies of page tables, and only unmapping tells them. */
	if (!mirrored)
		return;
	pecos_for_each_written_page(&region->direct, page)
		unmap_mapping_range(mappings, (loff_t)page << PAGE_SHIFT, PAGE_SIZE, true);
}
