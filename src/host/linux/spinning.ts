// A thread that waits in MPI or OpenMP spins, and so looks busy. The file that its code comes from tells.
import type { Spin } from '../memory.js';
import { firstIndexWhere, getOrAdd } from '../../util/collections.js';
import type { Layout, CodeMapping } from './code-map.js';
import type { Names } from './names.js';

const LIBRARIES = {
  mpi: /\/(libmpi(ch|fort|_\w+)?[.-]|libmpl\.|libopen-(pal|rte)|mca_|libmca_|libuc[cmpst][._]|libfabric|lib\w+-fi\.so|libpsm|libpmix?[.-]|libhcoll|libibverbs|libmlx5)[^/]*$/,
  openmp: /\/lib(gomp|omp|iomp5|nvomp)[.-][^/]*$/,
};
const C_LIBRARY = /\/libc[.-][^/]*$/;

type Owner = Spin['library'] | 'libc' | undefined;

const ownersIn = new WeakMap<Layout, Owner[]>();

function ownerOf({ file }: CodeMapping): Owner {
  const path = file?.path ?? '';
  if (LIBRARIES.mpi.test(path)) return 'mpi';
  return LIBRARIES.openmp.test(path) ? 'openmp' : C_LIBRARY.test(path) ? 'libc' : undefined;
}

/** One for each of the sites at which a thread spins. */
export function spinsAt(sites: readonly number[], layout: Layout, names: Names): Spin[] {
  const owners = getOrAdd(ownersIn, layout, () => layout.code.map(ownerOf));
  const yielder = (['mpi', 'openmp'] as const).find((library) => owners.includes(library));
  return sites.flatMap((site) => {
    const at = firstIndexWhere(layout.code, ({ end }) => site < end);
    const owner = site >= (layout.code[at]?.start ?? Infinity) ? owners[at] : undefined;
    if (owner !== 'libc') return owner ? { library: owner, isYield: false } : [];
    return yielder && names.codeAt(site).name.endsWith('sched_yield')
      ? { library: yielder, isYield: true }
      : [];
  });
}
