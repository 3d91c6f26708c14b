import { execFileSync } from 'node:child_process';
import { chmodSync, copyFileSync, mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { basename, join } from 'node:path';
import { root } from '../support/project.js';

/** Where test/setup/system.sh unpacks the Debian packages that it does not install. */
export const unpackedDir = join(process.env.XDG_CACHE_HOME ?? join(homedir(), '.cache'), 'dino-lab');
const kernelDir = join(unpackedDir, 'kernel');
export const clusterDir = join(unpackedDir, 'cluster');

export const labNeeds = ['qemu-system-x86_64', 'busybox', 'cpio', 'xz', 'gcc', 'make', 'setpriv', kernelDir];

// In dependency order.
const MODULES = ['netfs', '9pnet', '9pnet_virtio', '9p', 'overlay', 'veth'];

/** Builds an initramfs under `dir`, and returns it with the kernel that it fits. */
export function buildImage(dir: string) {
  const files = readdirSync(kernelDir, { recursive: true, encoding: 'utf8' });
  const find = (pattern: RegExp) => {
    const file = files.find((path) => pattern.test(basename(path)));
    if (!file) throw new Error(`${kernelDir} has no ${pattern}. Delete it and run test/setup/system.sh.`);
    return join(kernelDir, file);
  };

  const tree = join(dir, 'initramfs');
  mkdirSync(join(tree, 'bin'), { recursive: true });
  mkdirSync(join(tree, 'modules'));
  copyFileSync('/bin/busybox', join(tree, 'bin/busybox'));
  copyFileSync(join(root, 'test/lab/init.sh'), join(tree, 'init'));
  chmodSync(join(tree, 'init'), 0o755);
  MODULES.forEach((name, order) => {
    const module = execFileSync('xz', ['-dc', find(new RegExp(`^${name}\\.ko\\.xz$`))], {
      maxBuffer: 1 << 26,
    });
    writeFileSync(join(tree, `modules/${order}-${name}.ko`), module);
  });
  execFileSync('sh', ['-c', 'find . | cpio --quiet -o -H newc >../initramfs.cpio'], { cwd: tree });
  return { kernel: find(/^vmlinuz-/), initramfs: join(dir, 'initramfs.cpio') };
}
