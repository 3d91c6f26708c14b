// Root runs this, so it imports nothing.

export function idIn(name: string): number {
  if (!/^\d+$/.test(process.env[name] ?? '')) throw new Error(`SLURM gave no ${name}`);
  return Number(process.env[name]);
}

/** Gives up root for good. */
export function becomeJobOwner(): void {
  const [uid, gid] = [idIn('SLURM_JOB_UID'), idIn('SLURM_JOB_GID')];
  try {
    (process as unknown as { initgroups(user: number, group: number): void }).initgroups(uid, gid);
  } catch {
    // The user is not in this host's name service.
    process.setgroups!([]);
  }
  process.setgid!(gid);
  process.setuid!(uid);
}
