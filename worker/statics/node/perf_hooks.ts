import { performance } from '../globals/performance.js';

export default { performance };
