// `npm run bundle [-- --arch x64|arm64] [--out DIRECTORY]`: one tarball with its own Node, for machines that have none.
import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { cpSync, mkdirSync, mkdtempSync, readFileSync, renameSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { parseArgs } from 'node:util';
import { usePlainShell } from '../bin/lib/fit.js';

// The node-linux-* packages are a third party's copies of Node's own builds, so their contents are pinned.
// conda-forge's Node is no substitute here: its OpenSSL reads a config from the directory that it was installed to.
const NODE_VERSION = '24.23.0';
const NODE_SHA512 = {
  x64: 'BNunewhA+DHFQc/rmP+ZPwut5kK7Pqq+z7j/TOA9jaWQSC6IKsI0UTlHQ7IQd6pPPaV0yM7GktjlU+SQ2R3dLg==',
  arm64: 'euCt+PpVaiZapyRTTZ7ehk/ZXW87OXFwa+Of9vUYGZd2gln5Pk2mm71ZSAi3kSEvXcHS2LA7GlwVhe4Z8k4VPA==',
};
const ARCHITECTURES = {
  x64: 'x64',
  'x86-64': 'x64',
  x86_64: 'x64',
  amd64: 'x64',
  arm64: 'arm64',
  aarch64: 'arm64',
};

const run = (cwd, command, ...args) =>
  String(execFileSync(command, args, { cwd, stdio: ['ignore', 'pipe', 'inherit'] })).trim();

function addNode(tree, arch, work) {
  const tarball = run(
    work,
    'npm',
    'pack',
    '--silent',
    '--prefer-offline',
    `node-linux-${arch}@${NODE_VERSION}`,
  );
  const sha512 = createHash('sha512')
    .update(readFileSync(join(work, tarball)))
    .digest('base64');
  if (sha512 !== NODE_SHA512[arch])
    throw new Error(
      `${tarball} is not the package that dino was tested with. Check which registry npm uses.`,
    );
  run(work, 'tar', 'xzf', tarball, 'package/bin/node', 'package/LICENSE');
  renameSync(join(work, 'package/bin/node'), join(tree, 'dist/node'));
  renameSync(join(work, 'package/LICENSE'), join(tree, 'dist/node-licence.txt'));
}

function bundle(arch, out) {
  const { version, files } = JSON.parse(readFileSync('package.json', 'utf8'));
  const name = `dino-${version}-linux-${arch}`;
  const work = mkdtempSync(join(tmpdir(), 'dino-bundle-'));
  const tree = join(work, name);
  try {
    const parts = ['package.json', 'package-lock.json', 'README.md', 'LICENSE', ...files];
    for (const part of parts.filter((part) => !part.startsWith('!')))
      cpSync(part, join(tree, part), { recursive: true, filter: (path) => !parts.includes(`!${path}`) });
    const forTarget = ['--os=linux', `--cpu=${arch}`, '--libc=glibc', '--no-bin-links', '--prefer-offline'];
    run(
      tree,
      'npm',
      'ci',
      '--prefix=.',
      '--omit=dev',
      '--ignore-scripts',
      '--no-audit',
      '--no-fund',
      ...forTarget,
    );
    addNode(tree, arch, work);
    // It will meet machines whose `env` is too old for the usual first line, and the job must run there too.
    usePlainShell(join(tree, 'bin/dino'));

    mkdirSync(out, { recursive: true });
    const path = resolve(out, `${name}.tar.gz`);
    run(work, 'tar', 'czf', path, '--sort=name', '--owner=0', '--group=0', '--mode=u+w,go-w,a+rX', name);
    return path;
  } finally {
    rmSync(work, { recursive: true, force: true });
  }
}

try {
  const { values } = parseArgs({
    options: { arch: { type: 'string', default: process.arch }, out: { type: 'string', default: '.' } },
  });
  if (!Object.hasOwn(ARCHITECTURES, values.arch))
    throw new Error(`--arch is "${values.arch}", but must be x64 or arm64.`);
  console.log(bundle(ARCHITECTURES[values.arch], values.out));
} catch (error) {
  console.error(error.message);
  process.exitCode = 1;
}
