import * as compression from '../globals/compression.js';
import * as webStreams from '../globals/web-streams.js';

export default { ...webStreams, ...compression };
