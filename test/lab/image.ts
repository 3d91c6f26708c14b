import { execFileSync } from 'node:child_process';
import { chmodSync, copyFileSync, mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { root } from '../support/project.js';
import { needsOf, SYSTEMS, unpackedDir, USUAL_SYSTEM, type SystemName } from './systems.js';

export const clusterDir = join(unpackedDir, 'cluster');
export const labNeeds = needsOf(USUAL_SYSTEM);

// In dependency order. Each kernel has some of them built in.
const MODULES =
  'virtio_ring virtio virtio_pci_legacy_dev virtio_pci_modern_dev virtio_pci netfs fscache 9pnet 9pnet_virtio 9p overlay veth';

/** Builds an initramfs under `dir`, and returns it with the kernel that it fits. */
export function buildImage(dir: string, { kernelDir, rootDir }: (typeof SYSTEMS)[SystemName]) {
  const files = readdirSync(kernelDir, { recursive: true, encoding: 'utf8' });
  const find = (pattern: RegExp) => {
    const file = files.find((path) => pattern.test(basename(path)));
    if (!file) throw new Error(`${kernelDir} has no ${pattern}. Delete it and run test/setup/system.sh.`);
    return join(kernelDir, file);
  };

  const tree = join(dir, 'initramfs');
  mkdirSync(join(tree, 'bin'), { recursive: true });
  mkdirSync(join(tree, 'modules'));
  copyFileSync(join(rootDir, 'bin/busybox'), join(tree, 'bin/busybox'));
  copyFileSync(join(root, 'test/lab/init.sh'), join(tree, 'init'));
  chmodSync(join(tree, 'init'), 0o755);
  MODULES.split(' ').forEach((name, order) => {
    const file = files.find((path) => [`${name}.ko`, `${name}.ko.xz`].includes(basename(path)));
    if (!file) return;
    const module = execFileSync('xz', ['-dcf', join(kernelDir, file)], { maxBuffer: 1 << 26 });
    writeFileSync(join(tree, `modules/${10 + order}-${name}.ko`), module);
  });
  execFileSync('sh', ['-c', 'find . | cpio --quiet -o -H newc >../initramfs.cpio'], { cwd: tree });
  return { kernel: find(/^vmlinuz-/), initramfs: join(dir, 'initramfs.cpio') };
}
