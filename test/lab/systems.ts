// The kernels and processors that a guest can have.
import { execFileSync } from 'node:child_process';
import { homedir } from 'node:os';
import { dirname, join } from 'node:path';
import { root } from '../support/project.js';

/** Where test/setup/ unpacks the Debian packages that it does not install. */
export const unpackedDir = join(process.env.XDG_CACHE_HOME ?? join(homedir(), '.cache'), 'dino-lab');

const x86 = (kernel: string) => ({
  kernelDir: join(unpackedDir, kernel),
  qemu: ['qemu-system-x86_64', '-cpu', 'Nehalem'],
  console: 'ttyS0',
  /** The guest's root on this machine, and where it has the project and Node. */
  rootDir: '/',
  project: root,
  nodeDir: dirname(process.execPath),
  tools: ['gcc'],
  install: () =>
    void execFileSync('make', ['-s', '-C', `${root}/test/workloads`], { stdio: ['ignore', 2, 2] }),
});

const armRoot = join(unpackedDir, 'root-arm64');
// It gets the bundle, as a user there would.
const INSTALL_ON_ARM = `
  target=$1/opt/dino; rm -rf "$target"; mkdir -p "$target/test/lab"
  tarball=$(node .config/bundle.js --arch arm64 --node "$2" --out "$1/opt")
  tar -C "$target" --strip-components=1 -xf "$tarball"; rm "$tarball"
  cp test/lab/helpers.sh "$target/test/lab"; cp -r test/workloads "$target/test"; rm -rf "$target/test/workloads/build"
  make -s -C "$target/test/workloads" CC=aarch64-linux-gnu-gcc
  chmod -R a+rX "$1"`;

export const SYSTEMS = {
  '6.12': x86('kernel'),
  '6.1': x86('kernel-6.1'),
  // Linux 6.12 with pages of 16 KiB, the largest that Debian builds.
  arm64: {
    kernelDir: join(unpackedDir, 'kernel-arm64'),
    qemu: ['qemu-system-aarch64', '-machine', 'virt,gic-version=3', '-cpu', 'neoverse-n1'],
    console: 'ttyAMA0',
    rootDir: armRoot,
    project: '/opt/dino',
    nodeDir: '/opt/dino/dist',
    tools: ['aarch64-linux-gnu-gcc'],
    install: () =>
      void execFileSync('sh', ['-ec', INSTALL_ON_ARM, 'sh', armRoot, join(unpackedDir, 'node-arm64')], {
        cwd: root,
        stdio: ['ignore', 2, 2],
      }),
  },
};

export type SystemName = keyof typeof SYSTEMS;
export const USUAL_SYSTEM: SystemName = '6.12';

export function needsOf(name: SystemName) {
  const { qemu, tools, kernelDir, rootDir } = SYSTEMS[name];
  return [qemu[0]!, ...tools, 'busybox', 'cpio', 'xz', 'make', 'setpriv', kernelDir, rootDir];
}
