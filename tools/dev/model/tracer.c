// SPDX-License-Identifier: MIT
// A Valgrind tool that prints a program's instructions and accesses in lackey's format. Lackey
// makes a system call for each line, which is most of its time; this gathers the lines first.
#include "pub_tool_basics.h"
#include "pub_tool_libcprint.h"
#include "pub_tool_machine.h"
#include "pub_tool_tooliface.h"

static HChar lines[1 << 16];
static HChar* end = lines;

static void flush(void) {
    *end = '\0';
    VG_(printf)("%s", lines);
    end = lines;
}

static inline void put_number(UWord number, UWord base, HChar after) {
    HChar digits[20];
    int count = 0;
    do
        digits[count++] = "0123456789abcdef"[number % base];
    while ((number /= base) != 0);
    while (count > 0)
        *end++ = digits[--count];
    *end++ = after;
}

static void put_line(UWord kind, UWord address, UWord size) {
    *end++ = kind == 'I' ? 'I' : ' ';
    *end++ = kind == 'I' ? ' ' : kind;
    *end++ = ' ';
    put_number(address, 16, ',');
    put_number(size, 10, '\n');
    if (end > lines + sizeof lines - 64)
        flush();
}

// A null `guard` always holds.
static void trace(IRSB* block, HChar kind, IRExpr* address, Int size, IRExpr* guard) {
    IRDirty* call =
        unsafeIRDirty_0_N(0, "put_line", VG_(fnptr_to_fnentry)(put_line),
                          mkIRExprVec_3(mkIRExpr_HWord(kind), address, mkIRExpr_HWord(size)));
    if (guard != NULL)
        call->guard = guard;
    addStmtToIRSB(block, IRStmt_Dirty(call));
}

static Int size_of(const IRSB* block, const IRExpr* value) {
    return sizeofIRType(typeOfIRExpr(block->tyenv, value));
}

static void trace_statement(IRSB* block, const IRStmt* statement) {
    if (statement->tag == Ist_IMark) {
        trace(block, 'I', mkIRExpr_HWord(statement->Ist.IMark.addr), statement->Ist.IMark.len,
              NULL);
    } else if (statement->tag == Ist_WrTmp && statement->Ist.WrTmp.data->tag == Iex_Load) {
        const IRExpr* load = statement->Ist.WrTmp.data;
        trace(block, 'L', load->Iex.Load.addr, size_of(block, load), NULL);
    } else if (statement->tag == Ist_Store) {
        trace(block, 'S', statement->Ist.Store.addr, size_of(block, statement->Ist.Store.data),
              NULL);
    } else if (statement->tag == Ist_LoadG) {
        const IRLoadG* load = statement->Ist.LoadG.details;
        IRType widened, loaded;
        typeOfIRLoadGOp(load->cvt, &widened, &loaded);
        trace(block, 'L', load->addr, sizeofIRType(loaded), load->guard);
    } else if (statement->tag == Ist_StoreG) {
        const IRStoreG* store = statement->Ist.StoreG.details;
        trace(block, 'S', store->addr, size_of(block, store->data), store->guard);
    } else if (statement->tag == Ist_CAS) {
        const IRCAS* swap = statement->Ist.CAS.details;
        trace(block, 'M', swap->addr, size_of(block, swap->dataLo) * (swap->dataHi ? 2 : 1), NULL);
    } else if (statement->tag == Ist_Dirty && statement->Ist.Dirty.details->mFx != Ifx_None) {
        const IRDirty* helper = statement->Ist.Dirty.details;
        const HChar kind = helper->mFx == Ifx_Read ? 'L' : (helper->mFx == Ifx_Write ? 'S' : 'M');
        trace(block, kind, helper->mAddr, helper->mSize, NULL);
    }
}

static IRSB* instrument(VgCallbackClosure* closure, IRSB* block, const VexGuestLayout* layout,
                        const VexGuestExtents* extents, const VexArchInfo* host, IRType guest_word,
                        IRType host_word) {
    IRSB* traced = deepCopyIRSBExceptStmts(block);
    for (Int i = 0; i < block->stmts_used; ++i) {
        trace_statement(traced, block->stmts[i]);
        addStmtToIRSB(traced, block->stmts[i]);
    }
    return traced;
}

static void start(void) {}

static void finish(Int status) {
    flush();
}

static void describe(void) {
    VG_(details_name)("tracer");
    VG_(details_description)("memory traces for pecos sim");
    VG_(details_copyright_author)("Part of pecos.");
    VG_(details_bug_reports_to)("pecos");
    VG_(basic_tool_funcs)(start, instrument, finish);
}

VG_DETERMINE_INTERFACE_VERSION(describe)
