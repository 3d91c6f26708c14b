import fc from 'fast-check';
import { expect, test } from 'vitest';
import { loadConfiguration } from '../../../src/launch/config/load.js';
import { UserError } from '../../../src/util/errors.js';
import { optionsFromComment, parseComment } from '../../../src/launch/slurm/opt-in.js';
import { scratch } from '../../support/shell.js';

const SITE =
  'interval: 2\nslurm:\n  allowed-policies: [dino]\n  partitions: { long: di-migrate }\nprofiles: { gpu: { respect-bindings: true } }';
const ask = (comment: string, partition = 'short', site = SITE) =>
  optionsFromComment(comment, partition, 'job', scratch({ 'config.yaml': site }));

test.each([
  ['', 'short', undefined],
  ['dinosaur bones', 'short', undefined],
  ['dino', 'short', 'dino'],
  ['my own note', 'long', 'di-migrate'],
  ['dino --dry-run', 'long', 'di-migrate'],
  ['dino\t--policy=dino ', 'long', 'dino'],
  ['dino --policy none', 'long', 'none'],
  ['', 'constructor', undefined],
])('the comment %j in the partition %s gets the policy %s', async (comment, partition, policy) => {
  expect((await ask(comment, partition))?.settings.policy).toBe(policy);
});

test("the site's settings and profiles apply", async () => {
  expect((await ask('dino --profile gpu'))!.settings).toMatchObject({ interval: 2, respectBindings: true });
});

test.each([
  ['dino --policy di-migrate', /does not allow the policy "di-migrate". Choose one of: dino, none/],
  ['dino --policy /bin/sh', /does not allow/],
  ['dino --policy ../dino', /does not allow/],
  ['dino; reboot', undefined],
  ['dino $(reboot)', /must be flags/],
  ['dino --interval 0', /--interval is "0"/],
])('%j is refused', async (comment, message) => {
  if (message) await expect(ask(comment)).rejects.toThrow(message);
  else expect(await ask(comment)).toBeUndefined();
});

test('a site can list a plugin of its own, and with no list the built-in policies are allowed', async () => {
  const plugin = `${scratch({ 'site.mjs': '' })}/site.mjs`;
  expect(
    (await ask(`dino --policy ${plugin}`, 'short', `slurm: { allowed-policies: [${plugin}] }`))!.policyUrl,
  ).toBe(`file://${plugin}`);
  expect((await ask('dino --policy di-plain', 'short', ''))!.settings.policy).toBe('di-plain');
});

test('any comment gives flags, nothing, or a message for its writer', () => {
  const words = fc.oneof(
    fc.string({ unit: 'binary' }),
    fc.constantFrom('--policy', '--quiet', '--__proto__=x', '--no-pin', '='),
  );
  fc.assert(
    fc.property(fc.array(words), (rest) => {
      try {
        for (const name of Object.keys(parseComment(['dino', ...rest].join(' '))!))
          expect(name).toMatch(/^[a-z-]+$/);
      } catch (error) {
        expect(error).toBeInstanceOf(UserError);
      }
    }),
  );
});

test.each([
  ['slurm: { partition: {} }', /unknown key "partition". Did you mean "partitions"/],
  ['slurm: { partitions: [long] }', /partitions is \["long"\], but must be like/],
  ['slurm: dino', /slurm must hold keys/],
])('the site config %j is refused', (site, message) =>
  expect(ask('dino', 'short', site)).rejects.toThrow(message),
);

test("a user's file cannot make the site's rules", async () => {
  const places = {
    workingDirectory: scratch({ '.dinorc': 'slurm: { on-every-node: true }' }),
    environment: {},
    siteDirectory: scratch(),
  };
  await expect(loadConfiguration({}, places)).rejects.toThrow(/is the administrator's/);
});

const BOUNDED = 'slurm: { comment-flags: [interval, quiet], min-interval: 1 }';

test.each([
  ['dino --record /scratch/big', /does not allow --record in a comment. It allows --interval, --quiet/],
  ['dino --no-counters', /does not allow --counters/],
  ['dino --interval 50ms', /no --interval under 1 s/],
])('a site can refuse %j', (comment, message) =>
  expect(ask(comment, 'short', BOUNDED)).rejects.toThrow(message),
);

test("a comment within the site's bounds is taken", async () => {
  expect((await ask('dino -q --interval=1', 'short', BOUNDED))!.settings).toMatchObject({
    quiet: true,
    interval: 1,
  });
});

test.each(['dino --record run.jsonl', 'dino --interval 0.05', 'dino --migration-pages 100000'])(
  'a site that sets no bounds refuses %j',
  (comment) => expect(ask(comment, 'short', '')).rejects.toThrow(/This site (does not allow|allows no)/),
);
