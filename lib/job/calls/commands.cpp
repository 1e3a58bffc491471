// SPDX-License-Identifier: MIT
// The commands and flags of the calls that have any. Those with a number are newer than Debian 12's
// headers, or come from one that does not mix with the C library's.
#include <asm/prctl.h>
#include <fcntl.h>
#include <linux/fs.h>
#include <linux/keyctl.h>
#include <linux/sockios.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <netinet/udp.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/syscall.h>

#include "job/calls/newer_kernel.hpp"
#include "job/calls/table.hpp"

namespace pecos::job {

// clang-format off
#define WORD(name) {name, #name}

namespace {

std::vector<WordGroup> kinds_of_advice() {
    using enum Leaves;
    return {
        {nothing, "Hints, and what shows in the pages", {
            WORD(MADV_WILLNEED), WORD(MADV_DONTNEED), WORD(MADV_DONTNEED_LOCKED),
            WORD(MADV_FREE), WORD(MADV_COLD), WORD(MADV_PAGEOUT), WORD(MADV_POPULATE_READ),
            WORD(MADV_POPULATE_WRITE), {25, "MADV_COLLAPSE"}, {101, "MADV_SOFT_OFFLINE"}}},
        {restorable_state, "Marks on mappings", {
            WORD(MADV_NORMAL), WORD(MADV_RANDOM), WORD(MADV_SEQUENTIAL), WORD(MADV_DONTFORK),
            WORD(MADV_DOFORK), WORD(MADV_WIPEONFORK), WORD(MADV_KEEPONFORK), WORD(MADV_HUGEPAGE),
            WORD(MADV_NOHUGEPAGE), WORD(MADV_DONTDUMP), WORD(MADV_DODUMP), WORD(MADV_MERGEABLE),
            WORD(MADV_UNMERGEABLE)},
         heed_marks},
        {restorable_state, "Makes guard pages", {
            {madv_guard_install, "MADV_GUARD_INSTALL"}},
         heed_guards},
        {restorable_state, "Removes them", {
            {103, "MADV_GUARD_REMOVE"}}},
        {stop_until_exec, "poisoned a page", {
            WORD(MADV_HWPOISON)}},
    };
}

std::vector<WordGroup> with_removal(std::vector<WordGroup> groups) {
    groups.push_back({Leaves::restorable_state, "Empties a part of a file", {WORD(MADV_REMOVE)},
                      heed_files});
    return groups;
}

}  // namespace

std::vector<CommandTable> command_tables() {
    using enum Leaves;
    return {
        {"prctl", SYS_prctl, 0, {
            {nothing, "Asks", {
                WORD(PR_GET_PDEATHSIG), WORD(PR_GET_DUMPABLE), WORD(PR_GET_KEEPCAPS),
                WORD(PR_GET_TIMING), WORD(PR_SET_TIMING), WORD(PR_GET_NAME),
                WORD(PR_GET_SECCOMP), WORD(PR_CAPBSET_READ), WORD(PR_GET_TSC),
                WORD(PR_GET_SECUREBITS), WORD(PR_GET_TIMERSLACK), WORD(PR_MCE_KILL_GET),
                WORD(PR_GET_CHILD_SUBREAPER), WORD(PR_GET_NO_NEW_PRIVS),
                WORD(PR_GET_TID_ADDRESS), WORD(PR_GET_THP_DISABLE),
                WORD(PR_GET_SPECULATION_CTRL), WORD(PR_GET_IO_FLUSHER), {66, "PR_GET_MDWE"},
                {68, "PR_GET_MEMORY_MERGE"}, {0x41555856, "PR_GET_AUXV"}}},
            {nothing, "Tunes the kernel, or acts on counters that stop cuts themselves", {
                {78, "PR_FUTEX_HASH"}, WORD(PR_TASK_PERF_EVENTS_DISABLE),
                WORD(PR_TASK_PERF_EVENTS_ENABLE)}},
            {restorable_state, read_at_each_cut, {
                WORD(PR_SET_PDEATHSIG), WORD(PR_SET_DUMPABLE), WORD(PR_SET_KEEPCAPS),
                WORD(PR_SET_NAME), WORD(PR_CAPBSET_DROP), WORD(PR_CAP_AMBIENT),
                WORD(PR_SET_SECUREBITS), WORD(PR_SET_TIMERSLACK), WORD(PR_SET_CHILD_SUBREAPER),
                WORD(PR_SET_NO_NEW_PRIVS), WORD(PR_SET_THP_DISABLE), WORD(PR_SET_VMA)}},
            {restorable_state, read_once_set, {
                WORD(PR_SET_TSC), WORD(PR_MCE_KILL), WORD(PR_SET_SPECULATION_CTRL),
                WORD(PR_SET_IO_FLUSHER), WORD(PR_SET_PTRACER), {67, "PR_SET_MEMORY_MERGE"}},
             heed_kinds},
            {restorable_state, "The layout that /proc shows", {
                WORD(PR_SET_MM)},
             heed_marks},
            {stop_while_held, "a seccomp filter of its own", {
                WORD(PR_SET_SECCOMP)}},
            {stop_for_the_process, "restricted its own system calls", {
                WORD(PR_SET_SYSCALL_USER_DISPATCH), {65, "PR_SET_MDWE"}}},
            {stop_for_the_process, "used core scheduling", {
                WORD(PR_SCHED_CORE)}},
            {stop_until_exec, "chosen the ids of its timers", {
                {77, "PR_TIMER_CREATE_RESTORE_IDS"}}},
        }, {}, false, stop_for_the_process},
        {"arch_prctl", SYS_arch_prctl, 0, {
            {nothing, "Asks", {
                WORD(ARCH_GET_FS), WORD(ARCH_GET_GS), WORD(ARCH_GET_CPUID),
                WORD(ARCH_GET_XCOMP_SUPP), WORD(ARCH_GET_XCOMP_PERM),
                WORD(ARCH_GET_XCOMP_GUEST_PERM), {0x4001, "ARCH_GET_UNTAG_MASK"},
                {0x4003, "ARCH_GET_MAX_TAG_BITS"}, {0x5005, "ARCH_SHSTK_STATUS"}}},
            {nothing, "Fails on every released kernel, though glibc tries it", {
                {0x3001, "ARCH_CET_STATUS"}}},
            {restorable_state, read_at_each_cut, {
                WORD(ARCH_SET_FS), WORD(ARCH_SET_GS), WORD(ARCH_REQ_XCOMP_PERM)}},
            {restorable_state, read_once_set, {
                WORD(ARCH_SET_CPUID)},
             heed_kinds},
            {stop_while_held, "used a shadow stack", {
                {0x5001, "ARCH_SHSTK_ENABLE"}, {0x5002, "ARCH_SHSTK_DISABLE"},
                {0x5003, "ARCH_SHSTK_LOCK"}}},
        }, {}, false, stop_until_exec},
        {"fcntl", SYS_fcntl, 1, {
            {nothing, "Asks", {
                WORD(F_GETFD), WORD(F_GETFL), WORD(F_GETLK), WORD(F_OFD_GETLK), WORD(F_GETOWN),
                WORD(F_GETOWN_EX), WORD(F_GETSIG), {17, "F_GETOWNER_UIDS"}, WORD(F_GETLEASE),
                WORD(F_GETPIPE_SZ), WORD(F_GET_SEALS), WORD(F_GET_RW_HINT),
                {1027, "F_DUPFD_QUERY"}, {1028, "F_CREATED_QUERY"}}},
            {nothing, "A hint to the disk", {
                WORD(F_SET_RW_HINT)}},
            {restorable_state, read_at_each_cut, {
                WORD(F_DUPFD), WORD(F_DUPFD_CLOEXEC), WORD(F_SETFD), WORD(F_SETFL),
                WORD(F_SETLK), WORD(F_SETLKW), WORD(F_OFD_SETLK), WORD(F_OFD_SETLKW),
                WORD(F_SETPIPE_SZ), WORD(F_ADD_SEALS)}},
            {restorable_state, read_once_set, {
                WORD(F_SETOWN), WORD(F_SETOWN_EX), WORD(F_SETSIG)},
             heed_kinds},
            {stop_while_held, "a lease on a file", {
                WORD(F_SETLEASE)}},
            {stop_while_file_is_open, "watched a folder with dnotify", {
                WORD(F_NOTIFY)}},
        }},
        {"ioctl", SYS_ioctl, 1, {
            {nothing, "Asks of a terminal", {
                WORD(TCGETS), WORD(TCGETA), {tcgets2, "TCGETS2"}, WORD(TIOCGPGRP),
                WORD(TIOCGSID), WORD(TIOCGWINSZ), WORD(TIOCOUTQ), WORD(TIOCGETD), WORD(TIOCMGET),
                WORD(TIOCGSERIAL), WORD(TIOCGPTN), WORD(TIOCGDEV), WORD(TIOCGPKT),
                WORD(TIOCGPTLCK), WORD(TIOCGEXCL), WORD(TIOCGLCKTRMIOS), WORD(TCSBRK),
                WORD(TCSBRKP)}},
            {nothing, "Asks of a file or a device", {
                WORD(FIONREAD), WORD(FIOQSIZE), WORD(FIBMAP), WORD(FIGETBSZ),
                {0xc020660b, "FS_IOC_FIEMAP"}, WORD(FS_IOC_GETFLAGS), WORD(FS_IOC_GETVERSION),
                WORD(FS_IOC_FSGETXATTR), WORD(FS_IOC_GETFSLABEL),
                {0x80111500, "FS_IOC_GETFSUUID"}, {0x800c581e, "XFS_IOC_DIOINFO"},
                {0x8100587e, "XFS_IOC_FSGEOMETRY"}, {0x8400941f, "BTRFS_IOC_FS_INFO"},
                WORD(BLKGETSIZE), WORD(BLKGETSIZE64), WORD(BLKSSZGET), WORD(BLKBSZGET),
                WORD(BLKPBSZGET), {0x80045200, "RNDGETENTCNT"}, {0xc0686611, "PROCMAP_QUERY"},
                {0xc040ff0b, "PIDFD_GET_INFO"}}},
            {nothing, "Shares blocks that are the same", {
                WORD(FIDEDUPERANGE)}},
            {nothing, "Asks of a socket or the network", {
                WORD(FIOGETOWN), WORD(SIOCGPGRP), WORD(SIOCATMARK), WORD(SIOCOUTQNSD),
                WORD(SIOCGSTAMP_OLD), WORD(SIOCGSTAMPNS_OLD), WORD(SIOCGIFNAME),
                WORD(SIOCGIFCONF), WORD(SIOCGIFFLAGS), WORD(SIOCGIFADDR), WORD(SIOCGIFDSTADDR),
                WORD(SIOCGIFBRDADDR), WORD(SIOCGIFNETMASK), WORD(SIOCGIFMETRIC),
                WORD(SIOCGIFMTU), WORD(SIOCGIFHWADDR), WORD(SIOCGIFINDEX), WORD(SIOCGIFTXQLEN),
                WORD(SIOCGIFMAP), WORD(SIOCETHTOOL)}},
            {restorable_state, "Flags of a descriptor", {
                WORD(FIONBIO), WORD(FIOCLEX), WORD(FIONCLEX)}},
            {restorable_state, "Who gets its signals", {
                WORD(FIOASYNC), WORD(FIOSETOWN), WORD(SIOCSPGRP)},
             heed_kinds},
            {restorable_state, "Terminals", {
                WORD(TCSETS), WORD(TCSETSW), WORD(TCSETSF), WORD(TCSETA), WORD(TCSETAW),
                WORD(TCSETAF), {tcsets2, "TCSETS2"}, {0x402c542c, "TCSETSW2"},
                {0x402c542d, "TCSETSF2"}, WORD(TCXONC), WORD(TCFLSH), WORD(TIOCSCTTY),
                WORD(TIOCNOTTY), WORD(TIOCSPGRP), WORD(TIOCSWINSZ), WORD(TIOCSTI), WORD(TIOCPKT),
                WORD(TIOCEXCL), WORD(TIOCNXCL), WORD(TIOCSPTLCK), WORD(TIOCGPTPEER),
                WORD(TIOCSIG)}},
            {restorable_state, "Changes a file, which a resume takes back", {
                WORD(FICLONE), WORD(FICLONERANGE)},
             heed_files},
            {gap_in_files, "set the flags of a file", {
                WORD(FS_IOC_SETFLAGS), WORD(FS_IOC_FSSETXATTR)}},
            {gap_in_files, "moved a file's blocks, or made or removed a subvolume", {
                {0xc028660f, "EXT4_IOC_MOVE_EXT"}, {0x40285881, "XFS_IOC_EXCHANGE_RANGE"},
                {0x40585883, "XFS_IOC_COMMIT_RANGE"}, {0x50009401, "BTRFS_IOC_SNAP_CREATE"},
                {0x5000940e, "BTRFS_IOC_SUBVOL_CREATE"}, {0x5000940f, "BTRFS_IOC_SNAP_DESTROY"},
                {0x50009417, "BTRFS_IOC_SNAP_CREATE_V2"},
                {0x50009418, "BTRFS_IOC_SUBVOL_CREATE_V2"},
                {0x5000943f, "BTRFS_IOC_SNAP_DESTROY_V2"}}},
        }},
        {"madvise", SYS_madvise, 2, with_removal(kinds_of_advice()), {}, false, stop_until_exec},
        {"", SYS_process_madvise, 3, kinds_of_advice(), {}, false, stop_until_exec},
        {"Flags of mmap", SYS_mmap, 3, {
            {nothing, "Count only while it is made", {
                WORD(MAP_FIXED), WORD(MAP_FIXED_NOREPLACE), WORD(MAP_32BIT),
                {0x80, "MAP_ABOVE4G"}, WORD(MAP_POPULATE), WORD(MAP_NONBLOCK), WORD(MAP_STACK),
                WORD(MAP_DENYWRITE), WORD(MAP_EXECUTABLE)}},
            {restorable_state, read_at_each_cut, {
                WORD(MAP_SHARED), WORD(MAP_PRIVATE), WORD(MAP_ANONYMOUS)}},
            {restorable_state, "Marks", {
                WORD(MAP_GROWSDOWN), WORD(MAP_LOCKED), {map_droppable, "MAP_DROPPABLE"}},
             heed_marks},
            {restorable_state, "Not accounted for", {
                WORD(MAP_NORESERVE)},
             heed_no_reserve},
            {stop_while_held, "used hugetlbfs pages", {
                WORD(MAP_HUGETLB), {0xfc000000, "MAP_HUGE_MASK"}}},
            {stop_until_exec, "mapped persistent memory", {
                WORD(MAP_SYNC)}},
        }, {}, true, stop_until_exec},
        {"keyctl", SYS_keyctl, 0, {
            {nothing, "Asks", {
                WORD(KEYCTL_DESCRIBE), WORD(KEYCTL_READ), WORD(KEYCTL_GET_SECURITY),
                WORD(KEYCTL_CAPABILITIES), WORD(KEYCTL_DH_COMPUTE), WORD(KEYCTL_PKEY_QUERY),
                WORD(KEYCTL_PKEY_ENCRYPT), WORD(KEYCTL_PKEY_DECRYPT), WORD(KEYCTL_PKEY_SIGN),
                WORD(KEYCTL_PKEY_VERIFY)}},
            {nothing, "Acts on a key that is not the job's", {
                WORD(KEYCTL_REVOKE), WORD(KEYCTL_INVALIDATE), WORD(KEYCTL_SET_TIMEOUT)}},
            {restorable_state, "A session keyring with no key of its own, as su makes; any other use stops cuts", {
                WORD(KEYCTL_GET_KEYRING_ID), WORD(KEYCTL_JOIN_SESSION_KEYRING),
                WORD(KEYCTL_LINK), WORD(KEYCTL_SEARCH)},
             heed_kinds},
        }, {}, false, stop_for_the_job},
        {"setsockopt, SOL_SOCKET", SYS_setsockopt, 2, {
            {restorable_state, read_at_each_cut, {
                WORD(SO_REUSEADDR), WORD(SO_REUSEPORT), WORD(SO_KEEPALIVE), WORD(SO_BROADCAST),
                WORD(SO_PASSCRED), WORD(SO_OOBINLINE), WORD(SO_RCVLOWAT), WORD(SO_RCVTIMEO_OLD),
                WORD(SO_SNDTIMEO_OLD), WORD(SO_LINGER), WORD(SO_SNDBUF), WORD(SO_RCVBUF),
                WORD(SO_BINDTODEVICE)}},
            {restorable_state, "Shows in one of those", {
                WORD(SO_SNDBUFFORCE), WORD(SO_RCVBUFFORCE), WORD(SO_RCVTIMEO_NEW),
                WORD(SO_SNDTIMEO_NEW), WORD(SO_BINDTOIFINDEX)}},
            {restorable_state, read_once_set, {
                WORD(SO_DEBUG), WORD(SO_DONTROUTE), WORD(SO_NO_CHECK), WORD(SO_PRIORITY),
                WORD(SO_BSDCOMPAT), WORD(SO_PASSSEC), WORD(SO_MARK), WORD(SO_RXQ_OVFL),
                WORD(SO_WIFI_STATUS), WORD(SO_PEEK_OFF), WORD(SO_NOFCS),
                WORD(SO_SELECT_ERR_QUEUE), WORD(SO_BUSY_POLL), WORD(SO_PREFER_BUSY_POLL),
                WORD(SO_MAX_PACING_RATE), WORD(SO_TIMESTAMP_OLD), WORD(SO_TIMESTAMPNS_OLD),
                WORD(SO_TIMESTAMP_NEW), WORD(SO_TIMESTAMPNS_NEW), WORD(SO_TXREHASH),
                WORD(SO_RCVMARK), WORD(SO_BUF_LOCK), {76, "SO_PASSPIDFD"},
                {82, "SO_RCVPRIORITY"}, {83, "SO_PASSRIGHTS"}, WORD(SO_ATTACH_FILTER),
                WORD(SO_LOCK_FILTER)},
             heed_kinds},
            {restorable_state, "Shows in the filter", {
                WORD(SO_DETACH_FILTER)}},
            {nothing, "Hints", {
                WORD(SO_INCOMING_CPU), WORD(SO_CNX_ADVICE), WORD(SO_RESERVE_MEM),
                WORD(SO_BUSY_POLL_BUDGET)}},
            {stop_while_file_is_open, "asked for notices on the error queue of a socket", {
                WORD(SO_ZEROCOPY), WORD(SO_TXTIME), WORD(SO_TIMESTAMPING_OLD),
                WORD(SO_TIMESTAMPING_NEW)}},
            {stop_while_file_is_open, "attached a BPF program to a socket", {
                WORD(SO_ATTACH_BPF), WORD(SO_ATTACH_REUSEPORT_CBPF),
                WORD(SO_ATTACH_REUSEPORT_EBPF), WORD(SO_DETACH_REUSEPORT_BPF)}},
        }, ArgumentTest{1, ArgumentTest::equals, SOL_SOCKET}},
        {"setsockopt, SOL_IP", SYS_setsockopt, 2, {
            {restorable_state, read_at_each_cut, {
                WORD(IP_TOS)}},
            {restorable_state, read_once_set, {
                WORD(IP_TTL), WORD(IP_OPTIONS), WORD(IP_RECVOPTS), WORD(IP_RETOPTS),
                WORD(IP_PKTINFO), WORD(IP_MTU_DISCOVER), WORD(IP_RECVERR),
                WORD(IP_RECVERR_RFC4884), WORD(IP_RECVTTL), WORD(IP_RECVTOS), WORD(IP_FREEBIND),
                WORD(IP_PASSSEC), WORD(IP_TRANSPARENT), WORD(IP_RECVORIGDSTADDR),
                WORD(IP_MINTTL), WORD(IP_CHECKSUM), WORD(IP_BIND_ADDRESS_NO_PORT),
                WORD(IP_RECVFRAGSIZE), WORD(IP_MULTICAST_TTL), WORD(IP_MULTICAST_LOOP),
                WORD(IP_MULTICAST_ALL), WORD(IP_UNICAST_IF), {51, "IP_LOCAL_PORT_RANGE"}},
             heed_kinds},
            {restorable_state, done_again, {
                WORD(IP_MULTICAST_IF), WORD(IP_ADD_MEMBERSHIP), WORD(IP_DROP_MEMBERSHIP),
                WORD(IP_UNBLOCK_SOURCE), WORD(IP_BLOCK_SOURCE), WORD(IP_ADD_SOURCE_MEMBERSHIP),
                WORD(IP_DROP_SOURCE_MEMBERSHIP), WORD(IP_MSFILTER), WORD(MCAST_JOIN_GROUP),
                WORD(MCAST_BLOCK_SOURCE), WORD(MCAST_UNBLOCK_SOURCE), WORD(MCAST_LEAVE_GROUP),
                WORD(MCAST_JOIN_SOURCE_GROUP), WORD(MCAST_LEAVE_SOURCE_GROUP),
                WORD(MCAST_MSFILTER)},
             heed_kinds},
        }, ArgumentTest{1, ArgumentTest::equals, SOL_IP}},
        {"setsockopt, SOL_IPV6", SYS_setsockopt, 2, {
            {restorable_state, read_at_each_cut, {
                WORD(IPV6_V6ONLY)}},
            {restorable_state, read_once_set, {
                WORD(IPV6_UNICAST_HOPS), WORD(IPV6_MULTICAST_IF), WORD(IPV6_MULTICAST_HOPS),
                WORD(IPV6_MULTICAST_LOOP), WORD(IPV6_MULTICAST_ALL), WORD(IPV6_MTU_DISCOVER),
                WORD(IPV6_RECVERR), WORD(IPV6_RECVERR_RFC4884), WORD(IPV6_RECVPKTINFO),
                WORD(IPV6_RECVHOPLIMIT), WORD(IPV6_RECVHOPOPTS), WORD(IPV6_RECVRTHDR),
                WORD(IPV6_RECVDSTOPTS), WORD(IPV6_RECVPATHMTU), WORD(IPV6_DONTFRAG),
                WORD(IPV6_RECVTCLASS), WORD(IPV6_TCLASS), WORD(IPV6_AUTOFLOWLABEL),
                WORD(IPV6_ADDR_PREFERENCES), WORD(IPV6_MINHOPCOUNT), WORD(IPV6_RECVORIGDSTADDR),
                WORD(IPV6_TRANSPARENT), WORD(IPV6_UNICAST_IF), WORD(IPV6_RECVFRAGSIZE),
                WORD(IPV6_FREEBIND)},
             heed_kinds},
            {restorable_state, done_again, {
                WORD(IPV6_ADD_MEMBERSHIP), WORD(IPV6_DROP_MEMBERSHIP), WORD(MCAST_JOIN_GROUP),
                WORD(MCAST_BLOCK_SOURCE), WORD(MCAST_UNBLOCK_SOURCE), WORD(MCAST_LEAVE_GROUP),
                WORD(MCAST_JOIN_SOURCE_GROUP), WORD(MCAST_LEAVE_SOURCE_GROUP),
                WORD(MCAST_MSFILTER)},
             heed_kinds},
        }, ArgumentTest{1, ArgumentTest::equals, SOL_IPV6}},
        {"setsockopt, SOL_TCP", SYS_setsockopt, 2, {
            {restorable_state, read_at_each_cut, {
                WORD(TCP_NODELAY), WORD(TCP_CORK), WORD(TCP_KEEPIDLE), WORD(TCP_KEEPINTVL),
                WORD(TCP_KEEPCNT), WORD(TCP_DEFER_ACCEPT), WORD(TCP_USER_TIMEOUT)}},
            {restorable_state, read_once_set, {
                WORD(TCP_SYNCNT), WORD(TCP_LINGER2), WORD(TCP_CONGESTION),
                WORD(TCP_THIN_LINEAR_TIMEOUTS), WORD(TCP_FASTOPEN), WORD(TCP_FASTOPEN_CONNECT),
                WORD(TCP_FASTOPEN_NO_COOKIE), WORD(TCP_NOTSENT_LOWAT), WORD(TCP_SAVE_SYN),
                WORD(TCP_INQ), WORD(TCP_TX_DELAY)},
             heed_kinds},
            {nothing, "Tunes what the kernel goes on to tune itself", {
                WORD(TCP_QUICKACK), WORD(TCP_MAXSEG), WORD(TCP_WINDOW_CLAMP),
                WORD(TCP_THIN_DUPACK)}},
            {stop_while_file_is_open, "given keys to a TCP socket, or taken it over", {
                WORD(TCP_MD5SIG), WORD(TCP_MD5SIG_EXT), WORD(TCP_FASTOPEN_KEY), WORD(TCP_ULP),
                WORD(TCP_REPAIR)}},
        }, ArgumentTest{1, ArgumentTest::equals, SOL_TCP}},
        {"setsockopt, SOL_UDP", SYS_setsockopt, 2, {
            {restorable_state, read_once_set, {
                WORD(UDP_CORK), WORD(UDP_NO_CHECK6_TX), WORD(UDP_NO_CHECK6_RX),
                WORD(UDP_SEGMENT), WORD(UDP_GRO)},
             heed_kinds},
        }, ArgumentTest{1, ArgumentTest::equals, SOL_UDP}},
    };
}

#undef WORD
// clang-format on

}  // namespace pecos::job
