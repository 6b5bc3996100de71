// Node's llhttp. It calls back as it parses, and no guest code may run inside it, so the calls are recorded and handed
// over afterwards.
import { bytes, integer, type Table, type Tools } from './table.js';

interface Parser {
  [callback: number]: (...args: never[]) => unknown;
  maxHeaderPairs: number;
  initialize(type: number, resource: object, maxHeaderSize: number, lenience: number): void;
  execute(input: Buffer): number | Failure;
  finish(): Failure | undefined;
  close(): void;
}

interface Failure {
  bytesParsed: number;
  code: string;
  reason: string;
}

interface State {
  parser?: Parser;
  /** The number of each callback, then its arguments, with a list of headers spread out at the end. */
  calls: unknown[][];
  /** The guest's buffer for the bodies, and how much of it is used. */
  bodies?: Buffer;
  used: number;
  isInHead: boolean;
}

/** Takes one call, as primitives. */
interface Collector {
  callGuest(...call: unknown[]): unknown;
}

type ParserClass = (new () => Parser) & Record<string, number>;

const classOf = ({ binding }: Tools): ParserClass => binding('http_parser').HTTPParser as unknown as ParserClass;
const [CR, LF] = [13, 10];

function makeParser(HTTPParser: ParserClass, state: State): Parser {
  const parser = new HTTPParser();
  const { kOnMessageBegin, kOnHeaders, kOnHeadersComplete, kOnBody, kOnMessageComplete } = HTTPParser;
  for (const index of [kOnMessageBegin, kOnMessageComplete]) {
    parser[index] = () => {
      state.calls.push([index]);
      state.isInHead = true;
      return 0;
    };
  }
  parser[kOnHeaders] = (headers: string[], url: string) => void state.calls.push([kOnHeaders, url, ...headers]);
  parser[kOnHeadersComplete] = (major: number, minor: number, headers: string[] | undefined, ...rest: unknown[]) => {
    state.calls.push([
      kOnHeadersComplete,
      major,
      minor,
      rest.length,
      ...rest,
      headers !== undefined,
      ...(headers ?? []),
    ]);
    state.isInHead = false;
    return 0;
  };
  parser[kOnBody] = (body: Buffer) =>
    void state.calls.push([kOnBody, state.used, (state.used += body.copy(state.bodies!, state.used))]);
  return parser;
}

/** The next place where a head may end: after an empty line, which may have begun in earlier input. */
function headEnd(input: Buffer): number {
  for (let at = 0; at < input.length; at++)
    if (input[at] === LF && (at < 2 || input[at - 1] === LF || (input[at - 1] === CR && input[at - 2] === LF)))
      return at + 1;
  return input.length;
}

/** Gives what was wrong with the input, if anything. */
function handOver(state: State, result: number | Failure | undefined, collector: Collector): Failure | undefined {
  const { calls } = state;
  state.bodies = undefined;
  state.calls = [];
  for (const call of calls)
    if (collector.callGuest(...call) !== true) throw new RangeError('Maximum call stack size exceeded');
  if (typeof result !== 'object') return undefined;
  const { bytesParsed, code, reason } = result;
  return { bytesParsed, code, reason };
}

export const HTTP_PARSER: Table = {
  httpFacts(tools) {
    const { methods, allMethods } = tools.binding('http_parser');
    return { methods, allMethods, constants: { ...classOf(tools) } };
  },
  http2Constants: ({ binding }) => binding('http2').constants,
  /** The WebAssembly build of llhttp that `fetch` uses. Every such module begins with these four bytes. */
  undiciParser({ binding }) {
    const source = Reflect.get(binding('builtins').natives, 'internal/deps/undici/undici') as string;
    const base64 = /["'](AGFzbQ[\w+/=]+)["']/.exec(source)?.[1];
    return base64 && Buffer.from(base64, 'base64');
  },
  httpStart(tools, state: State, type: number, maxHeaderSize: number, lenience: number) {
    const args = [integer(type, 1, 2), {}, integer(maxHeaderSize, 0, 2 ** 53), integer(lenience, 0, 0xffff)] as const;
    const parser = state.parser ?? makeParser(classOf(tools), state);
    parser.initialize(...args);
    state.parser = parser;
    state.isInHead = true;
  },
  /**
   * Stops at the end of a head, as what follows may depend on the guest's answer to it. The last call has -1 for its
   * callback, and says how many bytes llhttp was given and how many it took.
   */
  httpExecute(_tools, state: State, input: Buffer, bodies: Buffer, maxHeaderPairs: number, collector: Collector) {
    const given = state.isInHead ? headEnd(bytes(input)) : bytes(input).length;
    state.calls = [];
    state.bodies = bytes(bodies);
    state.used = 0;
    state.parser!.maxHeaderPairs = Number(maxHeaderPairs) | 0;
    const result = state.parser!.execute(given < input.length ? input.subarray(0, given) : input);
    state.calls.push([-1, given, typeof result === 'number' ? result : 0]);
    return handOver(state, result, collector);
  },
  httpFinish(_tools, state: State, collector: Collector) {
    state.calls = [];
    return handOver(state, state.parser?.finish(), collector);
  },
  httpClose(_tools, state: State) {
    const { parser } = state;
    state.parser = undefined;
    parser?.close();
  },
};
