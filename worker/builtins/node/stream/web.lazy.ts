import * as compression from '../../web/compression.js';
import * as webStreams from '../../web/streams.js';

export default { ...webStreams, ...compression };
