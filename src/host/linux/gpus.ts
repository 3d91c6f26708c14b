import { readdirSync, readlinkSync } from 'node:fs';
import { tolerate } from '../../util/errors.js';
import { field, listDirectory, readText } from './files.js';

// Not nvidiactl or nvidia-uvm, which a library opens just to count the GPUs.
export const GPU_DEVICE = /^\/dev\/(?:nvidia(\d+)|dri\/(renderD\d+)|kfd)(?: \(deleted\))?$/;

function openFilesOf(pid: number): string[] {
  const target = (descriptor: string): string[] => {
    try {
      return [readlinkSync(`/proc/${pid}/fd/${descriptor}`)];
    } catch {
      // It has just been closed.
      return [];
    }
  };
  try {
    return readdirSync(`/proc/${pid}/fd`).flatMap(target);
  } catch (error) {
    return tolerate(`list the open files of process ${pid}`, error) ?? [];
  }
}

function nodeOfDevice(directory: string): number | undefined {
  const node = parseInt(readText(`${directory}/numa_node`) ?? '');
  return node >= 0 ? node : undefined;
}

function nodeOfNvidia(minor: string, root: string): number | undefined {
  const gpus = `${root}proc/driver/nvidia/gpus`;
  const address = listDirectory(gpus).find(
    (name) => field(readText(`${gpus}/${name}/information`), 'Device Minor') === minor,
  );
  return address === undefined
    ? undefined
    : nodeOfDevice(`${root}sys/bus/pci/devices/${address.toLowerCase()}`);
}

/** The node of each GPU among these files, or undefined where the kernel does not say. */
export function gpuNodesAmong(files: readonly string[], root = '/'): (number | undefined)[] {
  const devices = [...new Set(files)].flatMap((file) => {
    const match = GPU_DEVICE.exec(file);
    return match ? { minor: match[1], render: match[2] } : [];
  });
  const nodes = devices.flatMap(({ minor, render }) =>
    minor
      ? [nodeOfNvidia(minor, root)]
      : render
        ? [nodeOfDevice(`${root}sys/class/drm/${render}/device`)]
        : [],
  );
  // /dev/kfd stands for all AMD GPUs, and their render nodes say which are meant.
  return nodes.length === 0 && devices.length > 0 ? [undefined] : nodes;
}

export const gpuNodesOf = (pid: number): (number | undefined)[] => gpuNodesAmong(openFilesOf(pid));
