/** A file of the package. This module is one level down, both as source and inside any bundle in dist/. */
export const packageFile = (path: string): URL => new URL(`../${path}`, import.meta.url);
