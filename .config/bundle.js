// `npm run bundle [-- --arch x64|arm64] [--node DIRECTORY] [--gnu-env] [--out DIRECTORY]`: one tarball with its own Node,
// for machines that have none.
import { execFileSync } from 'node:child_process';
import { cpSync, mkdirSync, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { parseArgs } from 'node:util';
import { compileBytecode, usePlainShell } from '../bin/lib/fit.js';
import { addCondaNode, addUnpackedNode } from './bundle-node.js';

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

function bundle(arch, { out, node, 'gnu-env': hasGnuEnv }) {
  const { version, files } = JSON.parse(readFileSync('package.json', 'utf8'));
  const name = `dino-${version}-linux-${arch}`;
  const work = mkdtempSync(join(tmpdir(), 'dino-bundle-'));
  const tree = join(work, name);
  try {
    const parts = ['package.json', 'package-lock.json', 'README.md', 'LICENSE', ...files];
    for (const part of parts.filter((part) => !part.startsWith('!')))
      cpSync(part, join(tree, part), { recursive: true, filter: (path) => !parts.includes(`!${path}`) });
    if (node) addUnpackedNode(tree, node);
    else addCondaNode(tree, arch, work);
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
    // It may meet machines whose `env` is too old for the usual first line, and the job must run there too.
    if (!hasGnuEnv) usePlainShell(join(tree, 'bin/dino'));
    if (arch === process.arch) compileBytecode(join(tree, 'bin/dino'));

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
    options: {
      arch: { type: 'string', default: process.arch },
      out: { type: 'string', default: '.' },
      node: { type: 'string' },
      'gnu-env': { type: 'boolean' },
    },
  });
  if (!Object.hasOwn(ARCHITECTURES, values.arch))
    throw new Error(`--arch is "${values.arch}", but must be x64 or arm64.`);
  console.log(bundle(ARCHITECTURES[values.arch], values));
} catch (error) {
  console.error(error.message);
  process.exitCode = 1;
}
