import { execFileSync } from 'node:child_process';
import { chromium, type Browser } from 'playwright-core';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { FakeHost } from '../support/fake-host.js';
import { mapping } from '../support/fake-memory.js';
import { machineOf, range } from '../support/machines.js';
import { quote, root } from '../support/project.js';
import { profiledData } from '../support/profiles.js';
import { fileOf, record } from '../support/recordings.js';
import { bash, scratch } from '../support/shell.js';
import { lacks } from '../support/tools.js';

const MARKUP = '</title></text></svg><img src=x onerror=alert(1)><script>alert(2)</script>&amp;"';

/** The hungry start together, and half-way through some threads change class. */
async function recordJob(shape: number[][], name = 'solver') {
  const host = new FakeHost(machineOf(shape));
  const cpus = host.current.topology.cpus;
  const threads = cpus.map((cpu) => {
    const isHungry = cpu < cpus.length / 2;
    const mappings =
      isHungry && cpu % 16 < 2 ? [mapping(8, host.current.domainOfCpu.get(cpu)!.memoryNode)] : [];
    return host.spawn({ cpu, name, mappings, misses: isHungry ? (cpu % 4 ? 30 : 150) : 1 });
  });
  const play = async () => {
    await host.advance(20);
    for (const thread of threads.filter((_, index) => index % 3 === 0))
      thread.misses = thread.misses === 1 ? 40 : 1;
    await host.advance(20);
  };
  return (await record(host, play, {}, name)).file;
}

/** Four bound ranks, and a profile in which every name is markup. */
async function recordProfiledJob() {
  const host = new FakeHost(machineOf([[2], [2]]));
  host.detailsOf = ({ id }) => ({
    command: ['/bin/app', `x${id % 4}`],
    rank: id % 4,
    launcher: null,
    pools: [],
  });
  for (const cpu of range(4)) host.spawn({ cpu, mask: 1n << BigInt(cpu) });
  const { text } = await record(host, () => host.advance(5), { policy: 'none' });
  const touch = { name: MARKUP, source: MARKUP, soleThread: 100, threads: 1 };
  const profile = {
    functions: [{ name: MARKUP, file: MARKUP, source: MARKUP, share: 1, far: 1, remote: 0.5 }],
    data: [profiledData({ program: MARKUP, symbol: MARKUP, touch })],
  };
  return fileOf(`${text}${JSON.stringify({ type: 'profile', t: 5, samples: 100, ...profile })}\n`);
}

describe.skipIf(lacks('the page in Chromium', 'chromium'))('the page in Chromium', () => {
  let browser: Browser;
  beforeAll(async () => {
    browser = await chromium.launch({
      executablePath: execFileSync('which', ['chromium'], { encoding: 'utf8' }).trim(),
      args: [
        '--disable-gpu',
        '--disable-quic',
        '--no-first-run',
        '--disable-background-networking',
        '--disable-component-update',
        '--disable-sync',
      ],
    });
  });
  afterAll(() => browser.close());

  async function open(...files: string[]) {
    const path = `${scratch()}/report.html`;
    expect(bash(`dino report ${files.map(quote).join(' ')} --html ${path}`).status).toBe(0);
    const page = await browser.newPage({ viewport: { width: 1000, height: 800 } });
    const trouble: string[] = [];
    page.on('request', (request) => request.isNavigationRequest() || trouble.push(request.url()));
    page.on('console', (message) => trouble.push(message.text()));
    await page.goto(`file://${path}`);
    expect(trouble).toEqual([]);
    expect(await page.evaluate('document.documentElement.scrollWidth')).toBeLessThanOrEqual(1000);
    return page;
  }

  /** Pairs of labels in one chart that cover each other. */
  const OVERLAPS = `[...document.querySelectorAll('svg')].flatMap((svg) => {
    const labels = [...svg.querySelectorAll('text')].map((text) => [text.textContent, text.getBoundingClientRect()]);
    return labels.flatMap(([name, a], index) => labels.slice(0, index).flatMap(([other, b]) =>
      a.left < b.right - 1 && b.left < a.right - 1 && a.top < b.bottom - 2 && b.top < a.bottom - 2 ? name + ' / ' + other : []));
  })`;

  test('8 threads from the lab: four charts, and a named bar for each thread', async () => {
    const page = await open(`${root}/test/output/recording/version-1.jsonl`);
    expect(await page.locator('h3').allTextContents()).toEqual([
      'Threads over domains',
      'Intensity per domain',
      'Locality',
      'Page moves',
    ]);
    const labels = await page.locator('svg').first().locator('text').allTextContents();
    expect(new Set(labels.filter((label) => /^\S+ \d+$/.test(label))).size).toBe(8);
    expect(await page.evaluate(OVERLAPS)).toEqual([]);
  });

  test('512 threads: a legible row for each of 32 domains, in the colours of the classes', async () => {
    const page = await open(await recordJob(range(8).map(() => range(4).map(() => 16))));
    const chart = page.locator('svg').filter({ hasText: 'domain 31' }).first();
    expect(await chart.getByText(/^domain \d+/).count()).toBe(32);
    for (const colour of ['#8c1d5b', '#e8710a', '#4a9ec9'])
      expect(await chart.locator(`rect[fill="${colour}"]`).count()).toBeGreaterThanOrEqual(32);
    expect(await page.evaluate(OVERLAPS)).toEqual([]);
  });

  test('several hosts: an overview whose links open each host', async () => {
    const files = [];
    for (let host = 0; host < 5; host++) files.push(await recordJob([[4], [4]]));
    const page = await open(...files);
    expect(await page.locator('svg:visible').count()).toBe(0);
    await page.locator('main > table a').nth(3).click();
    await page.locator('#host-3 svg').first().waitFor();
    expect(await page.locator('details.host[open]').count()).toBe(1);
  });

  test('the map has each thread under its CPU, and the picture has the part that each uses', async () => {
    const page = await open(await recordProfiledJob());
    const lefts = (selector: string) =>
      page
        .locator(selector)
        .evaluateAll((all) => all.map((one) => Math.round(one.getBoundingClientRect().left)));
    expect(await lefts('.bar')).toEqual(await lefts('.cpu'));
    expect(await page.locator('.bar').nth(3).textContent()).toBe('r3 thread 103, app x3');
    expect(await page.locator('.uses div[title="on node 1"]').count()).toBe(2);
    expect(await page.locator('.findings').textContent()).toContain(`in ${MARKUP} (${MARKUP})`);
    expect(await page.locator('img, script, b').count()).toBe(0);
  });

  test("a program's name and arguments stay text", async () => {
    const page = await open(await recordJob([[2], [2]], MARKUP), await recordJob([[2], [2]], '<b>x</b>&lt;'));
    expect(await page.locator('h1').textContent()).toBe(MARKUP);
    expect(await page.locator('img, script, b').count()).toBe(0);
    expect(await page.locator('svg text', { hasText: '<b>x</b>&lt;' }).count()).toBeGreaterThan(0);
  });
});
