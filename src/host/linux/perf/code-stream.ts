import { SAMPLES_PER_STREAM, type CodeStream } from '../../memory.js';
import { tolerate } from '../../../util/errors.js';
import { SAMPLE_FIELDS } from './records.js';
import { CLOCK } from './sample-events.js';
import { SampleStream } from './sample-stream.js';

const RECORD_SAMPLE = 9;

/** Samples of one thread's instruction pointer. The kernel stops them by itself unless they are read. */
export class PerfCodeStream implements CodeStream {
  private readonly stream: SampleStream;

  constructor(thread: number, periodSeconds: number) {
    const samplePeriod = Math.round(1e9 * periodSeconds);
    const attributes = { ...CLOCK, samplePeriod, sampleType: SAMPLE_FIELDS.ip, disabled: true };
    this.stream = new SampleStream({ attributes }, { thread }, 1);
    this.stream.enableFor(SAMPLES_PER_STREAM);
  }

  read(): number[] {
    const [records, sites] = [this.stream.takeRecords(), [] as number[]];
    for (let at = 0; at < records.length; at += Math.max(8, records.readUInt16LE(at + 6)))
      if (records.readUInt32LE(at) === RECORD_SAMPLE)
        sites.push(records.readUInt32LE(at + 8) + 2 ** 32 * records.readUInt32LE(at + 12));
    try {
      if (sites.length > 0) this.stream.enableFor(sites.length);
    } catch (error) {
      tolerate('go on sampling a thread', error);
    }
    return sites;
  }

  close(): void {
    this.stream.close();
  }
}
