import { execFileSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, readlinkSync, realpathSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { root } from '../support/project.js';
import { bash, scratch } from '../support/shell.js';
import { lacks } from '../support/tools.js';
import { lacksWorkloads } from '../support/workloads.js';

const isThisNode = (major: string) => process.versions.node.startsWith(`${major}.`);
const UNTIL_MEASURED = 'until grep -qs \\"cost\\" $0; do sleep 0.1; done';

describe.skipIf(lacksWorkloads('installation', 'git', 'npm'))('installation', { timeout: 300_000 }, () => {
  const dir = mkdtempSync(join(tmpdir(), 'dino-install-'));
  afterAll(() => rmSync(dir, { recursive: true, force: true }));

  // Whatever tried to compile would fail. The variables of the npm that runs the tests would mislead this one.
  const outer = Object.fromEntries(
    Object.entries(process.env).filter(([name]) => !/^npm_(?!config_(registry|cafile))/.test(name)),
  );
  const env = { ...outer, PATH: `${dir}/no-compiler:${process.env.PATH}` };
  const sh = (script: string) => execFileSync('bash', ['-ec', script], { cwd: dir, env, stdio: 'pipe' });

  beforeAll(() => {
    mkdirSync(join(dir, 'no-compiler'));
    sh('for tool in cc c++ gcc g++ clang make cmake; do ln -s /bin/false no-compiler/$tool; done');
    sh(`mkdir source; tar -C ${root} -c --exclude=./node_modules --exclude=./dist --exclude=./.git . | tar -C source -x --no-same-owner
        cd source; git init -q; git add -A; git -c user.name=test -c user.email=test@example.org commit -qm test
        ln -s ${root}/node_modules; npm pack --pack-destination ..; cd ..
        npm install --prefer-offline --global --prefix tarball ./dino-numa-*.tgz
        mkdir git; cd git; echo {} >package.json; npm install --prefer-offline git+file://${dir}/source`);
  }, 300_000);

  const node = (major: string) => {
    if (isThisNode(major)) return dirname(process.execPath);
    const prefix = `${dir}/node${major}`;
    sh(
      `[ -d ${prefix} ] || micromamba create -qy -p ${prefix} --override-channels -c conda-forge nodejs=${major}`,
    );
    return `${prefix}/bin`;
  };

  test.each(['tarball/bin', 'git/node_modules/.bin'])('%s/dino runs on the Node that installed it', (bin) => {
    const job = `PATH=/nowhere ${dir}/${bin}/dino run -q -- /bin/sh -c '/bin/readlink /proc/$PPID/exe'`;
    expect(bash(job).stdout).toBe(`${process.execPath}\n`);
    expect(readlinkSync(join(realpathSync(join(dir, bin, 'dino')), '../../dist/node'))).toBe(
      process.execPath,
    );
  });

  describe.each(['20', '22', '24'])('on Node %s', (major) => {
    test.skipIf(!isThisNode(major) && lacks(`installation on Node ${major}`, 'micromamba')).each([
      ['a tarball', 'tarball/bin'],
      ['a git URL', 'git/node_modules/.bin'],
    ])('from %s', (_, bin) => {
      const PATH = [join(dir, bin), node(major), `${root}/test/workloads/build`, '/usr/bin:/bin'].join(':');
      sh(`PATH=${node(major)}:$PATH node "$(dirname "$(readlink -f ${bin}/dino)")/lib/fit.js"`);
      const run = (script: string) => bash(script, scratch({ '.dinorc.yaml': 'interval: 0.2' }), { PATH });
      expect(run('dino --version').stdout).toContain(`node-v${major}.`);

      const policies = ['dino', 'di-plain', 'di-migrate', 'traffic', './my-policy.mjs'];
      const { stdout } =
        run(`dino init plugin >/dev/null; sed -i "1i import { spread } from 'dino-numa';" my-policy.mjs
        for policy in ${policies.join(' ')}; do
          name=\${policy#./}
          { dino run --policy $policy --record $name.jsonl -- timeout 60 sh -c '${UNTIL_MEASURED}; exit 3' $name.jsonl; echo "status $?"; } >$name.out 2>&1 &
        done; wait; cat *.out`);
      expect(stdout.match(/dino: .*nothing was changed.*\n(dino: .*\n)*status 3\n/g)).toHaveLength(
        policies.length,
      );
      expect(stdout).not.toMatch(/dropped|stopped/);
      const job = `state --env-file=x; ending $RUN sh -c 'kill -40 $$'; dino doctor >/dev/null`;
      const [bare, wrapped] = run(
        `for RUN in '' 'dino run --quiet --'; do env --ignore-signal=HUP $RUN ${job}; echo "end $?"; done 7</dev/null`,
      ).stdout.split('end 0\n');
      expect([wrapped, bare]).toEqual([bare, expect.stringContaining('signal 40')]);
    });
  });
});
