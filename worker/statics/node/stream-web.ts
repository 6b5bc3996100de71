import * as webStreams from '../globals/web-streams.js';

export default { ...webStreams };
