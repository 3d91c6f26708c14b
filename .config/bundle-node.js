// Puts a Node into a bundle: conda-forge's, with the libraries that it needs, or a build of Node's makers.
import { execFileSync } from 'node:child_process';
import {
  cpSync,
  existsSync,
  readdirSync,
  readFileSync,
  realpathSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { basename, join, relative } from 'node:path';

const PLATFORMS = { x64: 'linux-64', arm64: 'linux-aarch64' };
// The libraries read files under the prefix that is written into them, such as OpenSSL's config, which can load code.
// Nobody can make this directory.
const NO_PREFIX = '/proc/dino';

function run(command, args, options) {
  try {
    return String(execFileSync(command, args, { stdio: ['ignore', 'pipe', 'inherit'], ...options }));
  } catch (error) {
    const cause = error.code === 'ENOENT' ? 'is not installed' : 'failed';
    throw new Error(
      `${command} ${cause}. conda-forge's Node takes micromamba and readelf. Or unpack a release of Node's own, and add: --node DIRECTORY`,
      { cause: error },
    );
  }
}

/** A program, and the libraries under `prefix` that it needs, directly or through others. By their paths in that. */
function withLibraries(program, prefix) {
  const files = new Set([program]);
  for (const file of files) {
    const section = run('readelf', ['-d', join(prefix, file)], { env: { ...process.env, LC_ALL: 'C' } });
    for (const [, name] of section.matchAll(/\(NEEDED\).*\[(.*)\]/g))
      if (existsSync(join(prefix, 'lib', name))) files.add(`lib/${name}`);
  }
  return [...files];
}

function licenceOf({ name, version, build, license, extracted_package_dir: directory }) {
  const folder = join(directory ?? '', 'info/licenses');
  const files = existsSync(folder) ? readdirSync(folder, { recursive: true, withFileTypes: true }) : [];
  const texts = files
    .filter((file) => file.isFile())
    .map((file) => readFileSync(join(file.parentPath, file.name)));
  return [`${name} ${version} (${build}), from conda-forge: ${license}`, ...texts].join('\n\n');
}

export function addCondaNode(tree, arch, work) {
  const prefix = join(realpathSync(work), 'node');
  const where = ['-p', prefix, '--relocate-prefix', NO_PREFIX, '--platform', PLATFORMS[arch]];
  run('micromamba', ['create', '-qy', ...where, '--override-channels', '-c', 'conda-forge', 'nodejs=24'], {
    env: { ...process.env, CONDA_OVERRIDE_GLIBC: '2.28' },
  });
  const files = withLibraries('bin/node', prefix);
  for (const file of files)
    cpSync(join(prefix, file), join(tree, 'dist/runtime', file), { dereference: true });
  symlinkSync('runtime/bin/node', join(tree, 'dist/node'));

  const copied = new Set(files.map((file) => relative(prefix, realpathSync(join(prefix, file)))));
  const packages = readdirSync(join(prefix, 'conda-meta'))
    .filter((name) => name.endsWith('.json'))
    .map((name) => JSON.parse(readFileSync(join(prefix, 'conda-meta', name), 'utf8')))
    .filter((record) => record.files.some((file) => copied.has(file)))
    .sort((a, b) => Number(b.name === 'nodejs') - Number(a.name === 'nodejs'));
  writeFileSync(join(tree, 'dist/node-licence.txt'), packages.map(licenceOf).join('\n\n'));
}

export function addUnpackedNode(tree, directory) {
  for (const [from, to] of Object.entries({ 'bin/node': 'dist/node', LICENSE: 'dist/node-licence.txt' })) {
    if (!existsSync(join(directory, from)))
      throw new Error(
        `${directory} has no ${basename(from)}. Give --node the directory of an unpacked release of Node.`,
      );
    cpSync(join(directory, from), join(tree, to), { dereference: true });
  }
}
