// The numbers that set how the supervisor trades cost against gain. Limits of the kernel and sizes of buffers stand beside
// their code, and the weights of the policies' search are in policy/search/weights.ts.
import { MIB } from '../util/units.js';

// Polling

/** Until the first threads are measured, up to so many polls come after this fraction of an interval. */
export const QUICK_START = { polls: 60, share: 0.25 };
/**
 * New ranks are searched for this often, so that they move before they touch memory, within this fraction of a core.
 */
export const RANK_POLLS = { seconds: 0.02, mostShareOfCore: 0.2 };
/** A paused supervisor polls this often, to notice a wider allocation or the end of the job. */
export const SLEEP_SECONDS = 10;
/** A poll that is later than this is reported as a gap in monitoring. */
export const LATE_SECONDS = 3;

// Busy and measured threads

/** A thread is busy once it wants this fraction of a CPU. */
export const BUSY_FROM = 0.5;
/** It is idle again below this fraction. The gap keeps it in place through a barrier. */
export const IDLE_BELOW = 0.1;
/** It must stay idle for so many intervals, so that a checkpoint does not cost it its place. */
export const IDLE_INTERVALS = 5;
/** A process is oversubscribed when its threads wait for so many CPUs in all. */
export const OVERSUBSCRIBED_FROM_CPUS = 0.5;
/** A thread is not placed before it has been busy for so many polls, so that short tasks are left alone. */
export const BUSY_POLLS = 3;
/** Readings before a thread counts as measured. A footprint estimate already rests on two windows. */
export const FIRST_READINGS = { counters: 3, footprint: 1 };
/** How long a measured thread waits to learn where its memory is, and for other threads to be measured. */
export const MEASURING_PATIENCE = { intervalsForOwnMemory: 10, pollsForOthers: 3 };
/** Less load from outside the job than this is the noise of the kernel's accounting. */
export const OTHER_LOAD_NOISE_CPUS = 0.25;

// What measuring may cost

/**
 * Fraction of a process's run time for page walks after its referenced bits are cleared. Nothing can be placed
 * without a first estimate, so that gets more.
 */
export const STALL_SHARE = { first: 0.006, later: 0.004 };
/** Stall time that is lent for a first estimate, and paid back before any later one. */
export const FIRST_ESTIMATE_CREDIT_SECONDS = 1;
/** The longest that dino may hold a process's mmap lock to measure it. */
export const MOST_PAUSE_SECONDS = 0.01;
/** Fraction of a core for reading the job's memory maps. */
export const SCAN_SHARE = 0.002;
/** Fraction of a core for decoding routine sampling bursts: at least so much, and so much for each thread. */
export const DECODING_SHARE = { least: 0.002, each: 8e-6 };
/** Between a thread's routine bursts. It bounds how late a change of phase is seen in a small job. */
export const LEAST_SECONDS_BETWEEN_BURSTS = 5;
/**
 * Between samples of a thread's code. The shortest costs it 0.2%, and a large or long job needs fewer for the same
 * accuracy.
 */
export const CODE_SAMPLE_SECONDS = { least: 0.013, forEachThread: 0.001, ofRunSoFar: 0.0002, most: 0.251 };
/**
 * A hardware sampler is dropped if it gives fewer addresses than this, for each second that a memory-intensive
 * thread runs. Register samples give about 80.
 */
export const HARDWARE_TRIAL = { seconds: 3, leastAddressesPerSecond: 20 };
/**
 * Samples are read this often while pages move. More often gives the same samples in batches too small to judge
 * sharing by.
 */
export const BUSY_DRAIN_SECONDS = 0.1;

// Classifying threads and memory

/**
 * A thread is memory-intensive from this fraction of its time on far accesses. docs/evaluation.md has the
 * calibration.
 */
export const DEVIL_FAR_SHARE = 0.25;
/** A larger change of that fraction between bursts is a new phase, and not chance. */
export const CHANGE_OF_SHARE = 0.25;
/** Less hot memory than this stays in the cache, wherever its pages are. */
export const NEGLIGIBLE_BYTES = 4 * MIB;
/**
 * This fraction of a process's hot memory may be unmovable. Nearly every MPI rank shares a little with its
 * neighbours.
 */
export const NEGLIGIBLE_SHARE = 0.05;
/** A mapping is worth moving whole when this fraction of it is hot. */
export const HOT_SHARE = 0.1;
/** From this fraction on, picking a mapping's pages one by one gains little. */
export const ALL_HOT_SHARE = 0.75;
/** Programs work on one array after another, so a mapping counts as hot for this long after it was seen to be. */
export const STAYS_HOT_SECONDS = 30;
/**
 * Data is private up to so many changes of thread for each sample, in address order. Two threads on one array give a
 * half. The gap prevents oscillation.
 */
export const PRIVATE_RUN_SHARE = { toBecome: 0.2, toStay: 0.35 };
/** Memory that becomes hot under a thread that has not moved is left for this long, in case that is a spike. */
export const SPIKE_SECONDS = 7;

// Moving threads

/** A move between nodes is taken to gain this fraction of the thread's time, which sets how long it must stand. */
export const LEAST_GAIN_OF_MOVE = 0.085;
/** A move has ended when no page has followed for this long. The rest are cold, or cannot move. */
export const ARRIVAL_LULL_SECONDS = 3;
/** A thread stays on its node if its hot pages would need longer than this to follow. */
export const MOST_SECONDS_TO_FOLLOW = 60;
/** For this long a new program may still load libraries, start threads or bind itself. */
export const STARTING_SECONDS = 5;
/**
 * Libraries read the affinity as they load, and a move narrows it for an instant. A program of this size is past
 * that.
 */
export const LOADED_BYTES = 32 * MIB;
/** A starting rank that has touched more stays on its node, because so many pages may not be able to follow. */
export const MOST_TOUCHED_BYTES = 256 * MIB;
/** A CPU is lent after it has been idle for this long. The short time is for a declared thread count. */
export const IDLE_CPU_SECONDS = { usual: 0.5, declared: 0.1 };
/** The same for a CPU of another node, whose own rank may only be late, and whose use costs locality. */
export const IDLE_REMOTE_CPU_SECONDS = 5;
/** Less waiting for CPUs, or less use of one, is the noise of helper threads and of the kernel's accounting. */
export const WAITING_NOISE_CPUS = 0.3;
/** dino leaves a thread alone once it has replaced dino's pin so many times. */
export const MOST_OVERRIDES = 3;

// Moving pages

/**
 * The rate until one has been measured, which is a published figure for small pages, and the bytes of evidence that
 * it counts as.
 */
export const ASSUMED_MIGRATION = { bytesPerSecond: 3.3e9, bytes: 256 * MIB };
/** With two batches each, so many moves fill the supervisor's pool of eight threads. */
export const MOVES_AT_ONCE = 4;
/** Samples, or the kernel's balancing, get this long to pick a mapping's hot pages before it is moved whole. */
export const PICKING_SECONDS = 10;
/** A thread with more hot memory moves proportionally more around each sample, so that as few samples cover it. */
export const HOT_BYTES_PER_WINDOW = 512 * MIB;
/** This fraction of the accesses to interleaved data may be served by the wrong nodes. */
export const INTERLEAVING_TOLERANCE = 0.1;
/** Between passes. It grows, because whatever undid one pass, such as the kernel's balancing, will undo the next. */
export const INTERLEAVING_PAUSE_SECONDS = { first: 15, growth: 16, longest: 3600 };
/** A block that threads pull to and fro is left for this long, and for longer each time. */
export const FREEZE_SECONDS = { first: 30, growth: 4 };
/** Pages that the kernel refused to move are tried again after this time, which doubles. */
export const RETRY_SECONDS = { first: 1, longest: 600 };
