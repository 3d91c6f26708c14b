// A valgrind tool that does what the paper's Pin tool did: it feeds every load and store to a cache simulator.
// Work inside the MPI library is left out, because a rank that waits spins there for as long as valgrind is slow.
//
// It logs, one to a line:
//   c CHUNK                   a piece of 256 KiB was touched for the first time
//   a PAGE                    every 251st miss of the 2 MiB cache
//   w M0 M1 M2 M3 NOW SPAN    the end of a window: the misses of each cache, and the pages touched in this
//                             window and in the last SPAN_WINDOWS
#include "pub_tool_basics.h"
#include "pub_tool_debuginfo.h"
#include "pub_tool_libcassert.h"
#include "pub_tool_libcbase.h"
#include "pub_tool_libcprint.h"
#include "pub_tool_machine.h"
#include "pub_tool_options.h"
#include "pub_tool_tooliface.h"

#define WINDOW 25000000
// One second at 2.3 GHz.
#define SPAN_WINDOWS 92
#define MAX_WINDOWS 1000
#define SAMPLE_EVERY 251
#define LEVELS 4
#define WAYS 16
#define FILTER_LINES 1024
#define TABLE (1 << 22)

static const UWord LINES[LEVELS] = {8 << 10, 32 << 10, 128 << 10, 512 << 10};
static UWord filter[FILTER_LINES], caches[LEVELS][512 << 10];
static ULong instructions, window_end = WINDOW, misses[LEVELS], sampled;
static Long windows = 240;
static UInt window = 1, last_touched_in[MAX_WINDOWS + 2];

struct entry {
  UWord key;
  UInt window;
};
static struct entry pages[TABLE], chunks[TABLE];

static struct entry *find(struct entry *table, UWord key) {
  UWord at = (key * 0x9e3779b97f4a7c15UL) >> 42;
  while (table[at].key && table[at].key != key) at = (at + 1) % TABLE;
  table[at].key = key;
  return &table[at];
}

// Least recently used: a set is kept in order of use.
static Bool hits(Int level, UWord line) {
  UWord *set = &caches[level][(line & (LINES[level] / WAYS - 1)) * WAYS], carried = line;
  for (Int way = 0; way < WAYS; way++) {
    UWord found = set[way];
    set[way] = carried;
    if (found == line) return True;
    carried = found;
  }
  return False;
}

static void end_window(void) {
  ULong span = 0;
  for (UInt back = 0; back < SPAN_WINDOWS && back < window; back++) span += last_touched_in[window - back];
  VG_(printf)("w %llu %llu %llu %llu %u %llu\n", misses[0], misses[1], misses[2], misses[3], last_touched_in[window], span);
  VG_(memset)(misses, 0, sizeof misses);
  // A page must pass the filter to be seen in the next window.
  VG_(memset)(filter, 0, sizeof filter);
  window_end += WINDOW;
  if (window++ == windows) VG_(exit)(0);
}

static void touch(UWord page) {
  struct entry *entry = find(pages, page);
  if (entry->window == window) return;
  if (entry->window) last_touched_in[entry->window]--;
  else if (!find(chunks, page >> 6)->window++) VG_(printf)("c %lu\n", page >> 6);
  last_touched_in[entry->window = window]++;
}

// The filter stands for the first-level cache. Each larger cache sees the misses of the one before.
static VG_REGPARM(1) void on_access(Addr address) {
  UWord line = address >> 6;
  if (instructions >= window_end) end_window();
  if (filter[line % FILTER_LINES] == line) return;
  filter[line % FILTER_LINES] = line;
  touch(address >> 12);
  for (Int level = 0; level < LEVELS && !hits(level, line); level++) {
    misses[level]++;
    if (level == 1 && ++sampled % SAMPLE_EVERY == 0) VG_(printf)("a %lu\n", address >> 12);
  }
}

static void add_access(IRSB *out, IRExpr *address, IRExpr *guard) {
  IRDirty *call = unsafeIRDirty_0_N(1, "on_access", VG_(fnptr_to_fnentry)(on_access), mkIRExprVec_1(address));
  if (guard) call->guard = guard;
  addStmtToIRSB(out, IRStmt_Dirty(call));
}

static void add_count(IRSB *out, ULong count) {
  IRExpr *counter = mkIRExpr_HWord((HWord)&instructions);
  IRTemp before = newIRTemp(out->tyenv, Ity_I64), after = newIRTemp(out->tyenv, Ity_I64);
  addStmtToIRSB(out, IRStmt_WrTmp(before, IRExpr_Load(Iend_LE, Ity_I64, counter)));
  addStmtToIRSB(out, IRStmt_WrTmp(after, IRExpr_Binop(Iop_Add64, IRExpr_RdTmp(before), IRExpr_Const(IRConst_U64(count)))));
  addStmtToIRSB(out, IRStmt_Store(Iend_LE, counter, IRExpr_RdTmp(after)));
}

static Bool is_in_mpi(Addr address) {
  const HChar *object;
  if (!VG_(get_objname)(VG_(current_DiEpoch)(), address, &object)) return False;
  return VG_(strstr)(object, "/libmpi") || VG_(strstr)(object, "/libopen-") || VG_(strstr)(object, "mca_") ||
         VG_(strstr)(object, "/libevent");
}

static IRSB *instrument(VgCallbackClosure *closure, IRSB *in, const VexGuestLayout *layout, const VexGuestExtents *extents,
                        const VexArchInfo *host, IRType guest_word, IRType host_word) {
  if (is_in_mpi(closure->readdr)) return in;
  IRSB *out = deepCopyIRSBExceptStmts(in);
  ULong count = 0;
  for (Int index = 0; index < in->stmts_used; index++) {
    IRStmt *statement = in->stmts[index];
    if (statement->tag == Ist_IMark) count++;
    else if (statement->tag == Ist_Store) add_access(out, statement->Ist.Store.addr, NULL);
    else if (statement->tag == Ist_StoreG) add_access(out, statement->Ist.StoreG.details->addr, statement->Ist.StoreG.details->guard);
    else if (statement->tag == Ist_LoadG) add_access(out, statement->Ist.LoadG.details->addr, statement->Ist.LoadG.details->guard);
    else if (statement->tag == Ist_WrTmp && statement->Ist.WrTmp.data->tag == Iex_Load)
      add_access(out, statement->Ist.WrTmp.data->Iex.Load.addr, NULL);
    else if (statement->tag == Ist_Exit && count) add_count(out, count), count = 0;
    addStmtToIRSB(out, statement);
  }
  if (count) add_count(out, count);
  return out;
}

static Bool read_option(const HChar *arg) { return VG_BINT_CLO(arg, "--windows", windows, 1, MAX_WINDOWS); }
static void usage(void) { VG_(printf)("    --windows=N  stop after N windows of 25 million instructions\n"); }
static void nothing(void) {}
static void finish(Int code) {}

static void start(void) {
  VG_(details_name)("misses");
  VG_(details_description)("last-level cache misses");
  VG_(details_copyright_author)("Part of dino.");
  VG_(details_bug_reports_to)("dino's maintainers");
  VG_(basic_tool_funcs)(nothing, instrument, finish);
  VG_(needs_command_line_options)(read_option, usage, nothing);
}

VG_DETERMINE_INTERFACE_VERSION(start)
