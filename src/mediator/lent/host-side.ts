import type { Side } from '../../wire/format.js';
import { nodeSide } from '../../wire/node-side.js';

export const hostSide: Side = { ...nodeSide };
