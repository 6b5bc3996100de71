// Only the constants, which packages read as they load.
import { fromJson } from '../internal/node-library/library.js';

export default { constants: fromJson('http2Constants'), sensitiveHeaders: Symbol('sensitiveHeaders') };
