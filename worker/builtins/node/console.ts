import { format } from 'node:util';

interface Stream {
  write(text: string): unknown;
}

class Console {
  constructor(first: Stream | { stdout: Stream; stderr?: Stream }, second?: Stream) {
    const { stdout, stderr = stdout } = 'write' in first ? { stdout: first, stderr: second } : first;
    const to =
      (stream: Stream) =>
      (...args: unknown[]) =>
        void stream.write(`${format(...args)}\n`);
    Object.assign(this, { log: to(stdout), info: to(stdout), debug: to(stdout), warn: to(stderr), error: to(stderr) });
  }
}

export default Object.assign(console, { Console });
