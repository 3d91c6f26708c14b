// The process that seccomp.ts starts: `trial.cjs CALL...`. It makes each call with arguments that the kernel refuses.
import { trySyscall, type SyscallName } from './ffi.js';
import { endProcess, forbidCoreFiles } from './process.js';

forbidCoreFiles();
for (const name of process.argv.slice(2)) trySyscall(name as SyscallName);
endProcess({ code: 0 });
