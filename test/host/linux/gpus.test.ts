import { expect, test } from 'vitest';
import { gpuNodesAmong } from '../../../src/host/linux/gpus.js';
import { scratch } from '../../support/shell.js';

const machine = () =>
  scratch({
    'proc/driver/nvidia/gpus/0000:3B:00.0/information': 'Model: \t\t A GPU\nDevice Minor: \t 0\n',
    'proc/driver/nvidia/gpus/0000:af:00.0/information': 'Device Minor: \t 1\n',
    'sys/bus/pci/devices/0000:3b:00.0/numa_node': '0\n',
    'sys/bus/pci/devices/0000:af:00.0/numa_node': '1\n',
    'sys/class/drm/renderD128/device/numa_node': '3\n',
    'sys/class/drm/renderD129/device/numa_node': '-1\n',
  });

test.each([
  [
    ['/dev/nvidiactl', '/dev/nvidia1', '/dev/nvidia1', '/dev/nvidia0'],
    [1, 0],
  ],
  [['/dev/kfd', '/dev/dri/renderD128'], [3]],
  [['/dev/kfd'], [undefined]],
  [
    ['/dev/dri/renderD129', '/dev/nvidia7'],
    [undefined, undefined],
  ],
  [
    ['/dev/infiniband/uverbs0', '/dev/nvidiactl', '/dev/nvidia-uvm', '/home/me/dev/nvidia0', 'socket:[7]'],
    [],
  ],
])('the open files %j are GPUs on the nodes %j', (files, nodes) => {
  expect(gpuNodesAmong(files, `${machine()}/`)).toEqual(nodes);
});
