// All that dino knows of each launcher: how it is recognised, what it tells a rank, its options, and how it binds.
import type { OptionSyntax } from './launcher-options.js';
import { SPELLINGS, type Spelling } from './spellings.js';

export type Variables = Readonly<Record<string, string | undefined>>;

export type Launcher = 'Open MPI' | 'MPICH' | 'Intel MPI' | 'srun' | 'Flux' | 'PALS' | 'torchrun';

/** One command line of a launcher. A launcher may have changed it between versions. */
export interface Dialect {
  readonly syntax: OptionSyntax;
  /** Its options for giving each rank a mask. */
  readonly spell: Spelling;
  /** The variable that holds the command by which it starts its daemon on another host, and that daemon. */
  readonly launchAgent?: { readonly variable: string; readonly daemon: string };
}

export interface LauncherTraits {
  readonly launcher: Launcher;
  /** What a user types. */
  readonly command: string;
  /** The names of its own processes. `*` matches anything. */
  readonly programs: readonly string[];
  /** The variable that holds the rank's number in the job. */
  readonly number: string;
  /** The rank's number on the host. */
  readonly localRank: (variables: Variables) => number;
  /** The number of ranks on the host. Not a whole number if this launcher did not start the process. */
  readonly localRanks: (variables: Variables) => number;
  /** A variable that only its ranks have. Its job is told apart from others of one daemon by `jobVariable`. */
  readonly mark?: string;
  readonly jobVariable?: string;
  /** Its way to bind each rank to so many cores. */
  readonly bindTo?: (cores: number) => string;
  /** Whether so many ranks, with no option for it, may each run on the CPUs of the others. */
  readonly sharesCpusByDefault?: (ranks: number) => boolean;
  /** Whether its default divides the CPUs among the ranks, so that masks differ in size if there is a remainder. */
  readonly dividesCpus?: true;
  /** By the name that `dino advise --for` takes. */
  readonly dialects?: Readonly<Record<string, Dialect>>;
}

/** From SLURM's form for a count on each node, such as `4(x2),3`. */
export function countOnNode(counts: string, node: number): number {
  let nodes = 0;
  for (const [, count, times = 1] of counts.matchAll(/(\d+)(?:\(x(\d+)\))?/g))
    if (node < (nodes += Number(times))) return Number(count);
  return NaN;
}

const OPEN_MPI_SYNTAX: OptionSyntax = {
  byValues: [
    `allow-run-as-root oversubscribe nooversubscribe report-bindings display-map display-devel-map display-allocation
     display-topo tag-output timestamp-output merge-stderr-to-stdout xml q quiet v verbose nolocal noprefix pernode
     bynode byslot bycore bysocket use-hwthread-cpus continuous enable-recovery disable-recovery report-state-on-timeout
     bind-to-core bind-to-socket preload-binary s get-stack-traces debug-daemons leave-session-attached`,
    `n np c N npernode H host hostfile machinefile default-hostfile x wd wdir path prefix timeout output output-filename
     stdin tmpdir display with-ft report-pid report-uri ompi-server launch-agent map-by rank-by preload-files
     bind-to cpu-set cpu-list cpus-per-proc cpus-per-rank npersocket ppr rf rankfile`,
    'mca gmca omca prtemca pmixmca gpmixmca',
  ],
};
const HYDRA_SYNTAX: OptionSyntax = {
  byValues: [
    `l prepend-rank print-all-exitcodes print-rank-map ordered-output disable-auto-cleanup v verbose genvall envall
     genvnone envnone enable-x disable-x enable-hostname-propagation disable-hostname-propagation rr nolocal pmi-port`,
    `n np ppn perhost grr f hostfile machinefile machine host hosts hostlist wdir gwdir launcher launcher-exec bootstrap
     bootstrap-exec rmk iface demux topolib localhost usize prepend-pattern outfile-pattern errfile-pattern outfile errfile
     bind-to binding map-by membind genvlist envlist path gpath gpus-per-proc`,
    'env genv',
  ],
  joinsValues: true,
};
const SRUN_SYNTAX: OptionSyntax = {
  byValues: [
    `E H I K O Q V X Z h k l s u v bcast compress contiguous disable-status exact exclusive hold immediate interactive
     kill-on-bad-exit label multi-prog nice no-allocate no-kill overcommit overlap oversubscribe preserve-env propagate
     pty quiet quit-on-interrupt reboot send-libs spread-job unbuffered use-min-nodes verbose whole x11`,
    `A B C D G J L M N S T W b c d e i m n o p q r t w x account chdir comment constraint container container-image
     container-mounts container-name cpu-bind cpu-freq cpus-per-gpu cpus-per-task distribution epilog error exclude export
     gpu-bind gpus gpus-per-node gpus-per-task gres het-group hint input job-name jobid mem mem-bind mem-per-cpu
     mincpus mpi nodelist nodes ntasks ntasks-per-core ntasks-per-node ntasks-per-socket output partition prolog qos
     reservation signal task-epilog task-prolog threads-per-core time wait`,
  ],
  hasShortOptions: true,
};

export const DIALECTS = {
  openmpi: {
    syntax: OPEN_MPI_SYNTAX,
    spell: SPELLINGS.physicalRankfile,
    launchAgent: { variable: 'OMPI_MCA_orte_launch_agent', daemon: 'orted' },
  },
  openmpi5: {
    syntax: OPEN_MPI_SYNTAX,
    spell: SPELLINGS.logicalRankfile,
    launchAgent: { variable: 'PRTE_MCA_prte_launch_agent', daemon: 'prted' },
  },
  mpich: { syntax: HYDRA_SYNTAX, spell: SPELLINGS.userList },
  'intel-mpi': { syntax: HYDRA_SYNTAX, spell: SPELLINGS.pinDomains },
  srun: { syntax: SRUN_SYNTAX, spell: SPELLINGS.cpuMasks },
} satisfies Record<string, Dialect>;

export type DialectName = keyof typeof DIALECTS;

const numberIn =
  (name: string) =>
  (variables: Variables): number =>
    Number(variables[name]);

const HYDRA = {
  command: 'mpirun',
  programs: ['mpirun*', 'mpiexec*', 'hydra_*', 'pmi_proxy'],
  number: 'PMI_RANK',
  localRank: numberIn('MPI_LOCALRANKID'),
  mark: 'MPI_LOCALRANKID',
};

/** Where one launcher starts another, the inner one comes first. */
export const LAUNCHERS: readonly LauncherTraits[] = [
  {
    launcher: 'torchrun',
    command: 'torchrun',
    programs: [],
    number: 'RANK',
    // Under --virtual-local-rank, LOCAL_RANK is always 0. torchrun starts equally many on each host.
    localRank: ({ LOCAL_RANK, RANK = '0', LOCAL_WORLD_SIZE }) =>
      LOCAL_RANK === '0' ? Number(RANK) % Number(LOCAL_WORLD_SIZE) : Number(LOCAL_RANK),
    // Users' scripts export the others too.
    mark: 'TORCHELASTIC_RUN_ID',
    localRanks: (variables) => Number(variables.TORCHELASTIC_RUN_ID && variables.LOCAL_WORLD_SIZE),
  },
  {
    launcher: 'Open MPI',
    command: 'mpirun',
    programs: ['mpirun*', 'mpiexec*', 'orterun', 'orted', 'prterun', 'prte', 'prted'],
    number: 'OMPI_COMM_WORLD_RANK',
    localRank: numberIn('OMPI_COMM_WORLD_LOCAL_RANK'),
    localRanks: numberIn('OMPI_COMM_WORLD_LOCAL_SIZE'),
    mark: 'OMPI_COMM_WORLD_RANK',
    bindTo: (cores) => `--map-by slot:PE=${cores} --bind-to core`,
    // More than two are each bound to a whole NUMA node or socket.
    sharesCpusByDefault: (ranks) => ranks > 2,
    dialects: { openmpi: DIALECTS.openmpi, openmpi5: DIALECTS.openmpi5 },
  },
  {
    ...HYDRA,
    launcher: 'Intel MPI',
    localRanks: (variables) => Number(variables.I_MPI_HYDRA_UUID && variables.MPI_LOCALNRANKS),
    dividesCpus: true,
    bindTo: (cores) => `I_MPI_PIN_DOMAIN=${cores}`,
    dialects: { 'intel-mpi': DIALECTS['intel-mpi'] },
  },
  {
    ...HYDRA,
    launcher: 'MPICH',
    localRanks: numberIn('MPI_LOCALNRANKS'),
    bindTo: (cores) => `-bind-to core:${cores}`,
    sharesCpusByDefault: (ranks) => ranks > 1,
    dialects: { mpich: DIALECTS.mpich },
  },
  {
    launcher: 'PALS',
    command: 'mpiexec',
    programs: [],
    number: 'PALS_RANKID',
    localRank: numberIn('PALS_LOCAL_RANKID'),
    localRanks: numberIn('PALS_LOCAL_SIZE'),
    mark: 'PALS_RANKID',
    jobVariable: 'PALS_APID',
    bindTo: (cores) => `--depth ${cores} --cpu-bind depth`,
  },
  {
    launcher: 'Flux',
    command: 'flux run',
    programs: [],
    number: 'FLUX_TASK_RANK',
    localRank: numberIn('FLUX_TASK_LOCAL_ID'),
    // Flux gives no count for the host, and may deal tasks unevenly even where they would divide.
    localRanks: ({ FLUX_JOB_NNODES, FLUX_JOB_SIZE }) =>
      FLUX_JOB_NNODES === '1' ? Number(FLUX_JOB_SIZE) : NaN,
    mark: 'FLUX_TASK_RANK',
    jobVariable: 'FLUX_JOB_ID',
    bindTo: (cores) => `--cores-per-task=${cores} -o cpu-affinity=per-task`,
  },
  {
    launcher: 'srun',
    command: 'srun',
    programs: ['srun'],
    number: 'SLURM_PROCID',
    localRank: numberIn('SLURM_LOCALID'),
    localRanks: (variables) =>
      countOnNode(variables.SLURM_STEP_TASKS_PER_NODE ?? '', Number(variables.SLURM_NODEID)),
    bindTo: (cores) => `--cpus-per-task=${cores}`,
    dialects: { srun: DIALECTS.srun },
  },
];

/** A recording of a later dino may have launchers that this one does not know. */
export const traitsOf = (launcher: string | null | undefined): LauncherTraits | undefined =>
  LAUNCHERS.find((traits) => traits.launcher === launcher);

/** The variables that show a process to be a rank. The last ones are those of launchers that tell it no more. */
export const RANK_VARIABLES = [
  ...LAUNCHERS.flatMap(({ mark }) => mark ?? []),
  ...['PMIX_RANK', 'PMI_RANK', 'MV2_COMM_WORLD_RANK', 'ALPS_APP_PE', 'JSM_NAMESPACE_RANK'],
];

/** One daemon may start several jobs, and one job may have a daemon for each rank. */
export const JOB_VARIABLES = [
  ...LAUNCHERS.flatMap(({ jobVariable }) => jobVariable ?? []),
  ...['ALPS_APP_ID', 'PMIX_NAMESPACE'],
];
