// `npm run bundle [-- --arch x64|arm64] [--out DIRECTORY]`: one tarball with its own Node, for machines that have none.
import { execFileSync } from 'node:child_process';
import { cpSync, mkdirSync, mkdtempSync, readFileSync, renameSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { parseArgs } from 'node:util';
import { usePlainShell } from '../bin/lib/fit.js';

const NODE_VERSION = '24.23.0';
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
