// Node's llhttp. It calls back as it parses, and no guest code may run inside it, so the calls are recorded and returned.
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
  /** The number of each callback, then its arguments. */
  calls: unknown[][];
  /** The guest's buffer for the bodies, and how much of it is used. */
  bodies?: Buffer;
  used: number;
  isInHead: boolean;
}

type ParserClass = (new () => Parser) & Record<string, number>;

const classOf = ({ binding }: Tools): ParserClass => binding('http_parser').HTTPParser as unknown as ParserClass;
const [CR, LF] = [13, 10];
/** Buffer's own goes through C++. */
const { indexOf } = Uint8Array.prototype;

function makeParser(HTTPParser: ParserClass, state: State): Parser {
  const parser = new HTTPParser();
  const { kOnMessageBegin, kOnHeaders, kOnHeadersComplete, kOnBody, kOnMessageComplete } = HTTPParser;
  for (const index of [kOnMessageBegin, kOnHeaders, kOnHeadersComplete, kOnMessageComplete]) {
    parser[index] = (...args: unknown[]) => {
      state.calls.push([index, ...args]);
      if (index !== kOnHeaders) state.isInHead = index !== kOnHeadersComplete;
      return 0;
    };
  }
  parser[kOnBody] = (body: Buffer) =>
    void state.calls.push([kOnBody, state.used, (state.used += body.copy(state.bodies!, state.used))]);
  return parser;
}

/** The next place where a head may end: after an empty line, which may have begun in earlier input. */
function headEnd(input: Buffer): number {
  for (let at = -1; (at = indexOf.call(input, LF, at + 1)) >= 0;)
    if (at < 2 || input[at - 1] === LF || (input[at - 1] === CR && input[at - 2] === LF)) return at + 1;
  return input.length;
}

function outcome(state: State, result: number | Failure | undefined, given?: number): object {
  state.bodies = undefined;
  if (typeof result !== 'object') return { calls: state.calls, parsed: result, given };
  const { bytesParsed, code, reason } = result;
  return { calls: state.calls, failure: { bytesParsed, code, reason } };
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
  /** Stops at the end of a head, as what follows may depend on the guest's answer to it. */
  httpExecute(_tools, state: State, input: Buffer, bodies: Buffer, maxHeaderPairs: number) {
    const given = state.isInHead ? headEnd(bytes(input)) : bytes(input).length;
    state.calls = [];
    state.bodies = bytes(bodies);
    state.used = 0;
    state.parser!.maxHeaderPairs = Number(maxHeaderPairs) | 0;
    return outcome(state, state.parser!.execute(given < input.length ? input.subarray(0, given) : input), given);
  },
  httpFinish(_tools, state: State) {
    state.calls = [];
    return outcome(state, state.parser?.finish());
  },
  httpClose(_tools, state: State) {
    const { parser } = state;
    state.parser = undefined;
    parser?.close();
  },
};
