// What `doctor` and `mkindex` need beyond the public API. Only those two commands load it, and the package does not
// export it.
export { definedNames } from './mediator/modules/defined-names.js';
export { examineLayers } from './process/examine.js';
