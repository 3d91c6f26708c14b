import { execFileSync } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { unpackedDir } from '../lab/systems.js';
import { quote, root } from '../support/project.js';
import { bash, scratch } from '../support/shell.js';
import { lacks } from '../support/tools.js';

const modules = join(unpackedDir, 'modules/usr');
const MODULE_SYSTEMS = {
  Lmod: `lua5.3 ${modules}/share/lmod/lmod/libexec/lmod bash`,
  'Environment Modules': `tclsh ${modules}/lib/*/modulecmd.tcl bash`,
};

describe.skipIf(lacks('the bundle', modules, 'lua5.3', 'tclsh', 'unshare', 'micromamba', 'readelf'))(
  'the bundle',
  () => {
    const dir = mkdtempSync(join(tmpdir(), 'dino-bundle-test-'));
    const home = join(dir, 'a $site [x]');
    afterAll(() => rmSync(dir, { recursive: true, force: true }));
    beforeAll(() => {
      const tarball = String(execFileSync('node', ['.config/bundle.js', '--out', dir], { cwd: root })).trim();
      bash(`mkdir ${quote(home)}; tar -C ${quote(home)} --strip-components=1 -xf ${tarball}`, dir);
    }, 300_000);

    /** The bundle is read-only, and this machine's Node cannot be run. */
    const onComputeNode = (script: string) =>
      bash(
        `unshare -rm bash -ec 'mount --bind -o ro "$BUNDLE" "$BUNDLE"; mount --bind /dev/null ${process.execPath}; eval "$SCRIPT"'`,
        undefined,
        { BUNDLE: home, SCRIPT: script, PATH: '/usr/bin:/bin' },
      );

    test.each([
      ['Lmod', ''],
      ['Lmod', 'modulefiles/dino/1.lua'],
      ['Environment Modules', ''],
    ] as const)('%s loads it from the modulefile %s, and it manages a job', (system, path) => {
      const { stdout, stderr, status } = onComputeNode(`
      module() { eval "$(${MODULE_SYSTEMS[system]} "$@")"; }
      "$BUNDLE/bin/dino" init modulefile ${path} >/dev/null
      export MODULEPATH=$PWD/modulefiles; module load dino
      echo 'interval: 0.1' >.dinorc.yaml
      dino run --record run.jsonl -- timeout 60 sh -c 'until grep -q cost run.jsonl; do sleep 0.1; done; ! command -v node'
      dino report run.jsonl --html run.html >/dev/null; dino --version`);
      expect({ status, stdout, stderr }).toEqual({
        status: 0,
        stdout: expect.stringMatching(/node-v24/),
        stderr: expect.stringMatching(/^dino: [^]*nothing was changed[^]*wrote run.html\n$/),
      });
    });

    test('without micromamba it names the other way, which works, and --gnu-env lets any preload through', () => {
      const { stdout, stderr } = bash(
        `chmod +x tools/* release/bin/*; here=$PWD; cd ${root}
      PATH=$here/tools:$PATH node .config/bundle.js --out $here; echo $?
      tar -C $here --strip-components=1 -xf $(node .config/bundle.js --out $here --node $here/release --gnu-env)
      LD_PRELOAD=$(gcc -print-file-name=libtsan.so) $here/bin/dino run -q -- /bin/echo ran`,
        scratch({
          'tools/micromamba': '#!/bin/sh\nexit 1',
          'release/LICENSE': '',
          'release/bin/node': `#!/bin/sh\nexec ${process.execPath} "$@"`,
        }),
        process.env as Record<string, string>,
      );
      expect([stdout, stderr]).toEqual([
        '1\nran\n',
        expect.stringMatching(/^micromamba failed.*--node DIRECTORY\n$/),
      ]);
    });

    test('its libraries are its own, and read no file from a directory that anyone could make', () => {
      const { stdout } = onComputeNode(`
      ldd "$BUNDLE/dist/runtime/bin/node" | grep -E 'lib(node|uv|crypto|stdc)' | grep -vc dist/runtime || :
      grep -rl dino-bundle- "$BUNDLE/dist/runtime" || grep -aoh 'OPENSSLDIR: "[^"]*"' "$BUNDLE"/dist/runtime/lib/*`);
      expect(stdout).toBe('0\nOPENSSLDIR: "/proc/dino/ssl"\n');
    });

    test("it has Node's licence, and nothing in it is closed to other users or open to their changes", () => {
      const odd = 'find "$BUNDLE" -mindepth 1 ! -type l \\( ! -perm -o=r -o -perm /go=w \\)';
      expect(onComputeNode(`head -n 3 "$BUNDLE/dist/node-licence.txt"; ${odd}`).stdout).toMatch(
        /^nodejs 24.* from conda-forge: MIT\n\nNode.js is licensed for use as follows:\n$/,
      );
    });
  },
);
