import { homedir } from 'node:os';
import { chownSync, lchownSync, readFileSync, symlinkSync } from 'node:fs';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { loadConfiguration } from '../../../src/launch/config/load.js';
import { DEFAULTS, nameOf, OPTION_KEYS } from '../../../src/core/settings/options.js';
import { UserError } from '../../../src/util/errors.js';
import { root } from '../../support/project.js';
import { scratch } from '../../support/shell.js';

const [PROJECT, USER, SITE] = [
  'home/project/.dinorc.yaml',
  'home/.config/dino/config.yaml',
  'etc/config.yaml',
];

const loadFrom = (dir: string, flags = {}, environment = {}) =>
  loadConfiguration(flags, {
    workingDirectory: `${dir}/home/project/deep`,
    environment: { HOME: `${dir}/home`, ...environment },
    siteDirectory: `${dir}/etc`,
  });
const load = (files: Record<string, string | Buffer>, flags = {}, environment = {}) =>
  loadFrom(scratch(files), flags, environment);

test('flags win over variables, the profile, the project, the user and the site, in that order', async () => {
  const files = {
    [PROJECT]: 'interval: 4',
    [USER]: 'interval: 5',
    [SITE]: 'interval: 6\npin: core\nprofiles: { slow: { interval: 3 } }',
  };
  const intervals = await Promise.all([
    load(files, { interval: '1500ms', profile: 'slow' }, { DINO_INTERVAL: '2' }),
    load(files, { profile: 'slow' }, { DINO_INTERVAL: '2s' }),
    load(files, {}, { DINO_PROFILE: 'slow', DINO_INTERVAL: '' }),
    load(files),
    load({ ...files, [PROJECT]: '# nothing' }),
    load({ [SITE]: files[SITE]! }),
  ]);
  expect(intervals.map(({ settings }) => [settings.interval, settings.pin])).toEqual(
    [1.5, 2, 3, 4, 5, 6].map((interval) => [interval, 'core']),
  );
  expect(intervals.map(({ origins }) => origins.interval.replace(/^\/.*?\/(?=home|etc)/, ''))).toEqual([
    '--interval',
    'DINO_INTERVAL',
    `${SITE}, profile slow`,
    PROJECT,
    USER,
    SITE,
  ]);
});

test.each([
  ['.dinorc', 'pin: core'],
  ['.dinorc', '{"pin": "core"}'],
  ['.dinorc.json', '{"pin": "core"}'],
  ['dino.config.yml', 'pin: core'],
  ['package.json', '{"name": "x", "dino": {"pin": "core"}}'],
])('a project file can be %s', async (name, text) => {
  const files = { [`home/project/${name}`]: text, 'home/project/deep/package.json': '{ broken' };
  expect((await load(files)).settings.pin).toBe('core');
});

describe.each([
  [PROJECT, '# réglages\npin: core\nleave-alone:\n  - café\n'],
  [PROJECT.replace('yaml', 'json'), '{\n"pin": "core",\n"leave-alone": ["café"]\n}\n'],
])('%s reads the same', (name, text) => {
  test.each([
    ['with a byte-order mark', Buffer.from(`\ufeff${text}`)],
    ['with CRLF', Buffer.from(text.replaceAll('\n', '\r\n'))],
    ['as UTF-16LE', Buffer.from(`\ufeff${text}`, 'utf16le')],
    ['as UTF-16BE', Buffer.from(`\ufeff${text}`, 'utf16le').swap16()],
    ['as UTF-16 without a mark', Buffer.from(text, 'utf16le')],
  ])('%s', async (_, bytes) => {
    expect((await load({ [name]: bytes })).settings).toEqual({
      ...DEFAULTS,
      pin: 'core',
      leaveAlone: ['café'],
    });
  });
});

test.each([
  ['intervall: 2', /\.dinorc\.yaml: unknown key "intervall"\. Did you mean "interval"/],
  ['respectBindings: true', /Did you mean "respect-bindings"/],
  ['interval: 0', /\.dinorc\.yaml: interval is 0, but must be a time from 0.05/],
  ['interval: 1,5', /interval is "1,5"/],
  ['interval:', /interval is empty/],
  ['pin: coer', /pin is "coer".*Did you mean "core"/],
  ['class-window: 2.5', /whole number/],
  [
    'devil-threshold: 200',
    /super-devil-threshold \(100, from default\) must be above devil-threshold \(200, from .*dinorc/,
  ],
  ['policy: dyno', /\.dinorc\.yaml: "dyno" is not.*Did you mean "dino"/],
  ['profiles: { unused: { quiet: maybe } }', /profile unused: quiet is "maybe"/],
  ['profile: gpuu\nprofiles: { gpu: {} }', /profile "gpuu"\. Did you mean "gpu"/],
  ['policy-options: [a]', /policy-options is \["a"\]/],
  ['$import: /etc/passwd', /unknown key "\$import"/],
  ['- pin', /must hold keys with values/],
  ['pin: core\npin: domain', /not valid YAML: duplicated mapping key \(2:1\)/],
  [Buffer.from('pin: core\nleave-alone: [caf\xe9]', 'latin1'), /line 2 is not UTF-8/],
])('%s is refused with its cause', async (text, message) => {
  await expect(load({ [PROJECT]: text })).rejects.toThrow(message);
});

test.each([
  [{ DINO_POLICI: 'none' }, 'ignoring DINO_POLICI: dino has no such variable. Did you mean "DINO_POLICY"?'],
  [{ DINO_MODEL: 'vit', DINO_BIN: '/x' }, 'ignoring DINO_MODEL and DINO_BIN: dino has no such variable.'],
])('the unknown variables %j only get a warning', async (variables, warning) => {
  expect(await load({}, {}, variables)).toMatchObject({ settings: DEFAULTS, warnings: [warning] });
});

test.each([
  ['policy:\u00a0none\u00a0# mine', { policy: 'none' }],
  ['leave-alone:\n\u00a0\u00a0-\u202fa\n\u00a0 - b\u00a0', { leaveAlone: ['a', 'b'] }],
  ['{\u00a0"pin"\u00a0:\u3000"core" }', { pin: 'core' }],
  ['pin\u200b: Core', { pin: 'core' }],
  ['record: /my\u00a0run.jsonl', { record: '/my\u00a0run.jsonl' }],
  ['record: ~/run.jsonl', { record: `${homedir()}/run.jsonl` }],
  ['record: ~root/run.jsonl', { record: '/root/run.jsonl' }],
  ['migration-rate: 1.5 GiB/s', { migrationRate: 1536 }],
  ['migration-rate: 512M', { migrationRate: 512 }],
  ['interval: 2min', { interval: 120 }],
])('%j is read as it was meant', async (text, settings) => {
  expect((await load({ [PROJECT]: text })).settings).toMatchObject(settings);
});

test('broken JSON is refused in one line that names the place', async () => {
  await expect(load({ 'home/project/.dinorc.json': '{\n"pin": "core",\n}' })).rejects.toThrow(
    /^.*\.dinorc\.json is not valid JSON: .*Mend that place.*$/,
  );
});

test('a config file is never run', async () => {
  await expect(load({ 'home/project/dino.config.js': 'throw 1' })).rejects.toThrow(
    'does not run config files',
  );
});

test("a plugin's path starts from the file that names it", async () => {
  const { policyUrl } = await load({ [PROJECT]: 'policy: ./mine.mjs', 'home/project/mine.mjs': '' });
  expect(policyUrl).toMatch(/home\/project\/mine\.mjs$/);
});

test("a plugin's options add up over the layers, and are not given to another plugin", async () => {
  const files = { [PROJECT]: 'policy: di-plain\npolicy-options: { a: 1, b: 2 }' };
  expect((await load(files, { 'policy-options': ['b=3'] })).settings.policyOptions).toEqual({ a: 1, b: '3' });
  expect((await load(files, { policy: 'dino' })).settings.policyOptions).toEqual({});
});

test('the template changes nothing, and its profiles and commented lines are valid', async () => {
  const template = readFileSync(`${root}/templates/config.yaml`, 'utf8');
  expect((await load({ [PROJECT]: template })).settings).toEqual(DEFAULTS);
  const { settings } = await load(
    { [PROJECT]: template.replace(/^# ([a-z-]+: )/gm, '$1') },
    { profile: 'gpu' },
  );
  expect(settings).toMatchObject({ respectBindings: true, leaveAlone: ['gzip', 'python*'] });
});

test('any value of any key is accepted, or refused by name', async () => {
  await fc.assert(
    fc.asyncProperty(
      fc.constantFrom(...OPTION_KEYS.map(nameOf)),
      fc.jsonValue({ maxDepth: 2 }),
      async (name, value) => {
        const error = await load({ 'home/project/.dinorc.json': JSON.stringify({ [name]: value }) }).then(
          () => undefined,
          (thrown: Error) => thrown,
        );
        if (error)
          expect([error instanceof UserError, error.message]).toEqual([true, expect.stringContaining(name)]);
      },
    ),
  );
});

describe.skipIf(process.getuid!() !== 0)("another user's file", () => {
  test('is passed over with a warning, unread', async () => {
    const dir = scratch({ 'home/project/deep/.dinorc.yaml': 'not: [valid', [PROJECT]: 'pin: core' });
    chownSync(`${dir}/home/project/deep/.dinorc.yaml`, 4242, 4242);
    expect(await loadFrom(dir)).toMatchObject({
      settings: { pin: 'core' },
      warnings: [expect.stringContaining('belongs to another user (uid 4242)')],
    });
  });

  test.each(['link', 'target'])('is not reached through a link when they own the %s', async (theirs) => {
    const dir = scratch({ 'home/project/target': 'pin: core' });
    symlinkSync('target', `${dir}/${PROJECT}`);
    lchownSync(theirs === 'link' ? `${dir}/${PROJECT}` : `${dir}/home/project/target`, 4242, 4242);
    expect((await loadFrom(dir)).settings.pin).toBe('domain');
  });
});
