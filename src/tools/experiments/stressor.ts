// `stressor.js MEBIBYTES THINK SECONDS`: writes to each cache line of that much memory, with THINK steps of
// arithmetic in between. It prints "ready", and after SECONDS the time that one line took.
const LINE_WORDS = 16;
const LINES_PER_LOOK = 1 << 14;

const [mebibytes, think, seconds] = process.argv.slice(2).map(Number) as [number, number, number];
const words = new Int32Array(Math.ceil((mebibytes * 2 ** 18) / LINE_WORDS) * LINE_WORDS).fill(1);
let [at, state] = [0, 1];

function work(): void {
  let [index, value] = [at, state];
  for (let line = 0; line < LINES_PER_LOOK; line++) {
    words[index] = value = (value + words[index]!) | 0;
    for (let step = 0; step < think; step++) value = Math.imul(value, 31) ^ step;
    index = index + LINE_WORDS < words.length ? index + LINE_WORDS : 0;
  }
  [at, state] = [index, value];
}

function run(length: number): number {
  const began = performance.now();
  let lines = 0;
  // An orphan has nobody to stop it.
  for (
    const parent = process.ppid;
    performance.now() - began < 1000 * length && process.ppid === parent;
    lines += LINES_PER_LOOK
  )
    work();
  return (performance.now() - began) / 1000 / lines;
}

// Until the compiler has finished with it.
run(0.2);
console.log('ready');
console.log(run(seconds));

export {};
