import { extendLibrary, requireNode } from '../../internal/node-library/index.js';
import { blockList } from './block-list.js';
import { caresWrap } from './cares-wrap.js';
import { pipeWrap, tcpWrap } from './connection-wrap.js';
import { noteIntents } from './intent.js';
import { streamWrap } from './stream-wrap.js';

extendLibrary({
  bindings: {
    stream_wrap: streamWrap,
    tcp_wrap: tcpWrap,
    pipe_wrap: pipeWrap,
    cares_wrap: caresWrap,
    block_list: blockList,
  },
  modules: { cluster: () => ({ isPrimary: true }) },
});

const net = requireNode('net');
noteIntents(net);
requireNode('internal/dns/utils').initializeDns();

export default net;
